// Workers that are child processes.

import type { ChildProcess, StdioOptions } from 'node:child_process';
import type { Socket } from 'node:net';
import { longWait, now, soon, type Timer, timers } from '../common/clock';
import { debug } from '../common/debug';
import { checkCanSpawn, isMainThread, type Launch, nodeArguments, reuseKey, startFolder } from '../common/launch';
import { builtin } from '../common/lazy';
import { endTrees } from '../common/process-tree';
import { codeOf, noop } from '../common/values';
import { IS_BUN } from '../load/runtime';
import { type Frame, PRINT, PROGRAM, toChunks } from '../wire/frame';
import { readFrames, replyOf } from '../wire/pipe';
import { capturedProgram } from './captured-program';
import { keepIdle, takeIdle } from './idle';
import { Programs } from './programs';
import { type Receiver, RemoteWorker, type Transport } from './remote-worker';
import { printFor } from './streams';
import type { Backend, Ending } from './types';
import { type Watch, watchProcess } from './watchdog';

const STDIO = {
  inherit: ['ignore', 'inherit', 'inherit'],
  ignore: ['ignore', 'ignore', 'ignore'],
  pipe: ['pipe', 'pipe', 'inherit'],
};

export interface ProcessOptions extends Launch {
  role?: 'pool' | 'fork';
  /** Default: `inherit`, with no stdin. */
  stdio?: keyof typeof STDIO;
}

/** What a transport needs of a process, spawned or forked. Frames go down `stdio[3]`, and come up `stdio[4]`. */
export interface WorkerProcess
  extends Pick<ChildProcess, 'pid' | 'exitCode' | 'signalCode' | 'stdin' | 'stdout' | 'kill' | 'ref' | 'unref'> {
  readonly stdio: readonly unknown[];
  on(event: 'error', listener: (error: unknown) => void): this;
  on(event: 'exit', listener: (exitCode: number | null, signal: NodeJS.Signals | null) => void): this;
  /** For one that Node does not watch: its pipe has closed, so it is about to end. */
  collect?(): void;
  /** Whether it needs no watchdog. */
  readonly endsWithCaller?: boolean;
}

/** A worker that was told to end has a second for leftover work, and is killed after this long. */
const END_MS = 3000;
const CLOSELY_MS = 2;

/** When Bun 1.3 collects a child, it closes our ends of the two pipes again, whoever has their numbers by then. */
const neverCollected: ChildProcess[] = [];

export function checkFolder(cwd: string): void {
  if (!builtin('fs').statSync(cwd).isDirectory()) throw new Error(`cwd is not a folder: ${cwd}`);
}

/** Linux starts no program with a variable of over 128 KiB (execve(2)), and says only E2BIG. */
function namingLargeVariable(env: NodeJS.ProcessEnv, spawn: () => ChildProcess): ChildProcess {
  try {
    return spawn();
  } catch (cause) {
    if (codeOf(cause) !== 'E2BIG') throw cause;
    const sizes = Object.entries(env).map(([name, value]) => [name, Buffer.byteLength(String(value))] as const);
    const [[name, bytes]] = sizes.sort(([, a], [, b]) => b - a);
    const way = "Keep that in a variable of the program, or pass `env` without it, or { backend: 'fork' }";
    throw new Error(`the environment is too large for the system, with ${bytes} bytes in ${name}. ${way}`, { cause });
  }
}

export function spawnWorker({ env, cwd, execArgv, role = 'pool', stdio = 'inherit' }: ProcessOptions): ChildProcess {
  checkFolder(cwd);
  const start = startFolder({ env, cwd, execArgv });
  // Frames go down descriptor 3 and come up 4, which the child keeps blocking.
  const pipes = [...STDIO[stdio], process.platform === 'win32' ? 'overlapped' : 'pipe', 'pipe'] as StdioOptions;
  const args = [...nodeArguments(execArgv), role, ...(start === cwd ? [] : [cwd])];
  const options = { env, cwd: start, stdio: pipes, windowsHide: true };
  const child = namingLargeVariable(env, () => builtin('child_process').spawn(process.execPath, args, options));
  if (child.pid) debug?.('spawned %d', child.pid);
  if (IS_BUN) neverCollected.push(child);
  return child;
}

let ofThread: Set<ProcessTransport> | undefined;

/** Only a thread's own event loop can collect its children. Those that outlived it would stay as zombies. */
function endsWithThread(transport: ProcessTransport): void {
  if (isMainThread()) return;
  if (!ofThread)
    process.on('beforeExit', () => {
      for (const each of ofThread ?? []) {
        each.hold(true);
        each.end();
      }
    });
  ofThread = (ofThread ?? new Set()).add(transport);
}

export class ProcessTransport implements Transport {
  readonly child: WorkerProcess | undefined;
  private down: Socket | undefined;
  private up: Socket | undefined;
  private readonly programs = new Programs();
  private isLetGo = false;
  private held = true;
  private watch: Watch | undefined;
  private lastIdled = Number.NEGATIVE_INFINITY;
  private isIdleDue = false;
  private killer: Timer | undefined;

  constructor(start: () => WorkerProcess, receiver: Receiver) {
    const neverStarted = (error: unknown): void =>
      receiver.ended({ exitCode: null, signal: null, error, neverStarted: true });
    try {
      this.child = start();
    } catch (error) {
      soon(() => neverStarted(error));
      return;
    }
    // A failed spawn emits 'error' and never 'exit'.
    if (this.child.pid === undefined) this.child.on('error', neverStarted);
    else this.connect(this.child.on('error', noop), receiver);
  }

  get pid(): number | undefined {
    return this.child?.pid;
  }

  private connect(child: WorkerProcess, receiver: Receiver): void {
    endsWithThread(this);
    const down = child.stdio[3] as Socket;
    const up = readFrames(child.stdio[4] as Socket, (frame) => {
      if (frame.type === PROGRAM) this.takeProgram(frame);
      else if (frame.type === PRINT) printFor(frame, () => this.reply(0));
      else receiver.frame(frame);
    });
    this.down = down.unref();
    this.up = up;
    down.on('error', noop);
    // Frames may still be on their way when the process has ended, so both must be over.
    let ending: Ending | undefined;
    const finish = (): void => {
      if (!ending || !up.destroyed) return;
      timers.clearTimeout(this.killer);
      if (this.isLetGo && !ending.signal) this.programs.release();
      else this.programs.end();
      down.destroy();
      receiver.ended(ending);
      ending = undefined;
    };
    // The event for the end would wait for `process.nextTick`, which a test may have faked.
    const { push } = up;
    up.push = (chunk) => (chunk === null ? !up.destroy() : push.call(up, chunk));
    up.on('error', noop).on('close', finish);
    up.on('close', () => child.collect?.());
    child.on('exit', (exitCode, signal) => {
      debug?.('%d ended with %s', child.pid, signal ?? exitCode);
      this.watch?.end();
      ofThread?.delete(this);
      ending = { exitCode, signal };
      finish();
    });
  }

  /** A worker that ends by itself leaves its programs running, so one that has any is killed with them. */
  private takeProgram(frame: Frame): void {
    this.programs.take(frame);
    this.watch?.setIdle(!this.held && this.programs.isEmpty);
  }

  send(frames: Frame[]): void {
    const { down } = this;
    if (!down?.writable) return;
    // Until it has been sent something, a worker ends by itself when its pipe closes.
    if (this.isRunning && !this.child?.endsWithCaller) this.watch ??= watchProcess(this.pid as number);
    const chunks = frames.length === 1 ? toChunks(frames[0]) : frames.flatMap(toChunks);
    if (chunks.length > 1) down.cork();
    for (const chunk of chunks) down.write(chunk);
    if (chunks.length > 1) down.uncork();
  }

  reply(number: number): void {
    if (this.up?.destroyed === false) this.up.write(replyOf(number));
  }

  pause(on: boolean): void {
    this.up?.[on ? 'pause' : 'resume']();
  }

  hold(on: boolean): void {
    if (on === this.held) return;
    this.held = on;
    // `child.unref()` does not release the pipes.
    for (const handle of [this.child, this.up]) handle?.[on ? 'ref' : 'unref']();
    if (on) this.watch?.setIdle(false);
    else this.idleSoon();
  }

  /** Between tasks that follow each other closely, telling the watchdog would cost more than they do. */
  private idleSoon(): void {
    const tell = (): void => {
      this.isIdleDue = false;
      if (!this.held && this.programs.isEmpty) this.watch?.setIdle(true);
    };
    if (now() - this.lastIdled > CLOSELY_MS) tell();
    else if (!this.isIdleDue) {
      this.isIdleDue = true;
      timers.setImmediate(tell);
    }
    this.lastIdled = now();
  }

  end(isPatient = false): void {
    this.isLetGo = true;
    this.down?.end();
    if (!isPatient) this.killer ??= timers.setTimeout(() => this.kill(), longWait(END_MS)).unref();
  }

  /** Once it has been waited for, its pid may be another's. */
  private get isRunning(): boolean {
    return this.pid !== undefined && this.child?.exitCode === null && this.child.signalCode === null;
  }

  kill(): void {
    if (!this.isRunning) return;
    endTrees([this.pid as number]);
    this.child?.kill('SIGKILL');
  }
}

export function processBackend(options: ProcessOptions): Backend {
  checkCanSpawn();
  const key = reuseKey(options);
  return {
    name: 'process',
    prepare: (draft) => capturedProgram(draft),
    start: (fresh) =>
      (fresh ? undefined : takeIdle(key)) ??
      new RemoteWorker((receiver) => new ProcessTransport(() => spawnWorker(options), receiver)),
    keep: (worker) => keepIdle(key, worker),
  };
}
