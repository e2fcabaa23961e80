// Workers that are threads of the calling process.

import type { Worker as Thread } from 'node:worker_threads';
import { soon } from '../common/clock';
import { childFile, type Launch, reuseKey, workerFlags } from '../common/launch';
import { builtin } from '../common/lazy';
import { childrenOf, endTrees } from '../common/process-tree';
import { CALL, type Frame, PROGRAM } from '../wire/frame';
import { backlogOf, postFrame } from '../wire/port';
import type { ThreadData } from '../wire/settings';
import { capturedProgram } from './captured-program';
import { keepIdle, takeIdle } from './idle';
import { Programs } from './programs';
import { type Receiver, RemoteWorker, type Transport } from './remote-worker';
import type { Backend } from './types';
import { watchProcess } from './watchdog';

class ThreadTransport implements Transport {
  readonly pid = process.pid;
  private readonly thread: Thread | undefined;
  private readonly programs = new Programs(watchProcess);
  /** The system's number for the thread, where it has told. */
  private readonly task = new Int32Array(new SharedArrayBuffer(4));
  /** How many KiB of calls the thread has sent that are not taken yet. It waits while that is many. */
  private readonly backlog = new Int32Array(new SharedArrayBuffer(4));
  private isPaused = false;
  private owedKib = 0;
  private isLetGo = false;

  constructor(options: Partial<Launch>, receiver: Receiver) {
    let error: unknown;
    try {
      this.thread = new (builtin('worker_threads').Worker)(childFile(), {
        ...options,
        argv: ['thread'],
        workerData: {
          task: this.task,
          backlog: this.backlog,
          terminals: [process.stdout, process.stderr].map(sizeOfTerminal),
        },
      });
    } catch (failure) {
      soon(() => receiver.ended({ exitCode: null, signal: null, error: failure, neverStarted: true }));
      return;
    }
    this.thread.on('message', (frame: Frame) => {
      if (frame.type === PROGRAM) this.programs.take(frame);
      else receiver.frame(frame);
      if (frame.type !== CALL) return;
      this.owedKib += backlogOf(frame);
      this.pause(this.isPaused);
    });
    this.thread.on('exit', (exitCode) => {
      this.programs[this.isLetGo ? 'release' : 'end']();
      receiver.ended({ exitCode, signal: null, error });
    });
    this.thread.on('error', (failure) => {
      error = failure;
    });
  }

  send(frames: Frame[]): void {
    for (const frame of frames) if (this.thread) postFrame(this.thread, frame);
  }

  pause(on: boolean): void {
    this.isPaused = on;
    if (on) return;
    Atomics.sub(this.backlog, 0, this.owedKib);
    Atomics.notify(this.backlog, 0);
    this.owedKib = 0;
  }

  hold(on: boolean): void {
    this.thread?.[on ? 'ref' : 'unref']();
  }

  end(): void {
    this.isLetGo = true;
    this.thread?.postMessage(null);
  }

  kill(): void {
    this.isLetGo = false;
    void this.thread?.terminate();
    // A thread that waits in `execSync` ends only once its program has.
    endTrees(childrenOf(this.task[0]), true);
  }
}

function sizeOfTerminal({ isTTY, columns, rows }: NodeJS.WriteStream): ThreadData['terminals'][number] {
  return isTTY ? { columns, rows } : undefined;
}

export function threadBackend({ env }: Launch, execArgv: string[] | undefined): Backend {
  // A thread inherits the caller's flags by default, even those, such as V8's, that it could not be given.
  const mustFilter = process.execArgv.some((flag) => /^(--input-type|--eval|--print|-e$|-p$)/.test(flag));
  const options = { env, execArgv: execArgv ?? (mustFilter ? workerFlags(process.execArgv) : undefined) };
  const key = `thread ${reuseKey(options)}`;
  return {
    name: 'thread',
    prepare: (draft) => capturedProgram(draft),
    settings: { sharesMemory: true },
    // A thread's own output reaches the caller late, and is lost if that ends first.
    relaysOutput: true,
    start: (fresh) =>
      (fresh ? undefined : takeIdle(key)) ?? new RemoteWorker((receiver) => new ThreadTransport(options, receiver)),
    keep: (worker) => keepIdle(key, worker),
  };
}
