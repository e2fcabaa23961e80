// Workers that are threads of the calling process.

import type { Worker as Thread } from 'node:worker_threads';
import { soon } from '../common/clock';
import { builtin } from '../common/lazy';
import type { Frame } from '../wire/frame';
import { postFrame } from '../wire/port';
import { keepIdle, takeIdle } from './idle';
import { childFile, type Launch, workerFlags } from './launch';
import { type Receiver, RemoteWorker, type Transport } from './remote-worker';
import type { Backend } from './types';

class ThreadTransport implements Transport {
  readonly pid = process.pid;
  private readonly thread: Thread | undefined;

  constructor(options: Partial<Launch>, receiver: Receiver) {
    let error: unknown;
    try {
      this.thread = new (builtin('worker_threads').Worker)(childFile(), { ...options, argv: ['thread'] });
    } catch (failure) {
      soon(() => receiver.ended({ exitCode: null, signal: null, error: failure, neverStarted: true }));
      return;
    }
    this.thread
      .on('message', receiver.frame)
      .on('exit', (exitCode) => receiver.ended({ exitCode, signal: null, error }));
    this.thread.on('error', (failure) => {
      error = failure;
    });
  }

  send(frames: Frame[]): void {
    for (const frame of frames) if (this.thread) postFrame(this.thread, frame);
  }

  hold(on: boolean): void {
    this.thread?.[on ? 'ref' : 'unref']();
  }

  end(): void {
    this.thread?.postMessage(null);
  }

  kill(): void {
    void this.thread?.terminate();
  }
}

export function threadBackend({ env }: Launch, execArgv: string[] | undefined): Backend {
  // A thread inherits the caller's flags by default, even those, such as V8's, that it could not be given.
  const mustFilter = process.execArgv.some((flag) => /^(--input-type|--eval|--print|-e$|-p$)/.test(flag));
  const options = { env, execArgv: execArgv ?? (mustFilter ? workerFlags(process.execArgv) : undefined) };
  const key = `thread ${process.cwd()} ${JSON.stringify(options)}`;
  return {
    name: 'thread',
    copies: true,
    settings: { sharesMemory: true },
    // A thread's own output reaches the caller late, and is lost if that ends first.
    relaysOutput: true,
    start: (fresh) =>
      (fresh ? undefined : takeIdle(key)) ?? new RemoteWorker((receiver) => new ThreadTransport(options, receiver)),
    keep: (worker) => keepIdle(key, worker),
  };
}
