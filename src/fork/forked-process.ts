// A forked worker as the caller holds it. Node did not start it, so it has no `ChildProcess`.

import type { Socket } from 'node:net';
import type { WorkerProcess } from '../backends/process';
import { timers } from '../common/clock';
import { builtin } from '../common/lazy';
import { codeOf, noop } from '../common/values';
import type { Addon } from './addon';

type ExitListener = (exitCode: number | null, signal: NodeJS.Signals | null) => void;

const LONGEST_PAUSE_MS = 100;
/** Taken at the start: a test may replace it. */
const { kill } = process;

/** Gives false if the caller has given up the rights that the child has. That ends once its pipe is closed. */
export function signalChild(pid: number, signal: NodeJS.Signals | number): boolean {
  try {
    return kill(pid, signal);
  } catch (error) {
    if (codeOf(error) === 'EPERM') return false;
    throw error;
  }
}

/** Waits for a child that is about to end, or has. `onEnd` gets what `reap` gave. */
export function collect(addon: Addon, pid: number, onEnd: (status: number) => void = noop, pauseMs = 1): void {
  let status: number | undefined;
  try {
    status = addon.reap(pid);
  } catch {
    // Native code in the caller has collected it, and its status is lost.
    status = 1;
  }
  if (status === undefined) {
    const again = (): unknown => collect(addon, pid, onEnd, Math.min(pauseMs * 1.3, LONGEST_PAUSE_MS));
    const timer = timers.setTimeout(again, pauseMs);
    if (onEnd === noop) timer.unref();
  } else onEnd(status);
}

function signalNamed(number: number): NodeJS.Signals {
  const [name = `SIG${number}`] =
    Object.entries(builtin('os').constants.signals).find(([, each]) => each === number) ?? [];
  return name as NodeJS.Signals;
}

export class ForkedProcess implements WorkerProcess {
  readonly stdio: readonly unknown[];
  readonly stdin: Socket | null = null;
  readonly stdout: Socket | null = null;
  /** Its pipe keeps the caller alive, or does not. */
  readonly ref = noop;
  readonly unref = noop;
  readonly endsWithCaller = true;
  exitCode: number | null = null;
  signalCode: NodeJS.Signals | null = null;
  private onExit: ExitListener = noop;

  /** `pipes` are its stdin and stdout, if it has its own. */
  constructor(
    private readonly addon: Addon,
    readonly pid: number,
    [down, up, ...pipes]: number[],
  ) {
    const open = (fd: number, readable: boolean): Socket =>
      new (builtin('net').Socket)({ fd, readable, writable: !readable });
    if (pipes.length > 0) [this.stdin, this.stdout] = [open(pipes[0], false), open(pipes[1], true)];
    this.stdio = [this.stdin, this.stdout, null, open(down, false), open(up, false)];
  }

  on(event: string, listener: ExitListener): this {
    if (event === 'exit') this.onExit = listener;
    return this;
  }

  collect(): void {
    collect(this.addon, this.pid, (status) => {
      if (status < 0) this.signalCode = signalNamed(-status);
      else this.exitCode = status;
      this.stdin?.destroy();
      this.onExit(this.exitCode, this.signalCode);
    });
  }

  /** Until it has been collected, its id can be no other's. */
  kill(signal: NodeJS.Signals | number = 'SIGTERM'): boolean {
    return this.exitCode === null && this.signalCode === null && signalChild(this.pid, signal);
  }
}
