// The idle copy of the caller that keeps the moment of a call. Every worker of the call is forked from it.

import type { ProcessOptions } from '../backends/process';
import { afterFork } from '../common/after-fork';
import { longWait } from '../common/clock';
import { debug } from '../common/debug';
import { builtin } from '../common/lazy';
import { MAX_PROCESSES, SHARED_WORKERS } from '../common/limits';
import { STDIO_MODES } from './addon';
import { collect, ForkedProcess, signalChild } from './forked-process';
import { hasLoaderThread } from './loader-thread';
import type { Tools } from './obstacles';

/** How long the caller's other threads have to finish what they are doing. */
const REST_MS = 2000;
/** Taken at the start: a test may replace it. */
const { closeSync } = builtin('fs');

let count = 0;

afterFork(() => {
  count = 0;
});

export class Template {
  private readonly pid: number;
  private control: number | undefined;
  /** A worker that has been started and not yet asked for: its id, and its descriptors. */
  private first: number[] | undefined;

  /** Throws if the process cannot fork. `becomeWorker` is called in each worker, with its descriptors. */
  constructor(
    private readonly tools: Tools,
    private readonly stdio: NonNullable<ProcessOptions['stdio']>,
    becomeWorker: (down: number, up: number) => never,
  ) {
    if (count >= MAX_PROCESSES) throw new Error(`${MAX_PROCESSES} calls have forked already`);
    const [pid, control, up] = tools.addon.fork(hasLoaderThread() ? 1 : 0, longWait(REST_MS));
    if (pid === 0) becomeWorker(control, up);
    [this.pid, this.control] = [pid, control];
    debug?.('forked the template %d', pid);
    // Whether a worker can leave the place of the call shows only by trying. Many calls at once must wait for their turn.
    if (++count > SHARED_WORKERS) return;
    try {
      this.first = this.fork();
      tools.addon.awaitWorker(this.first[2]);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  private fork(): number[] {
    if (this.control === undefined) throw new Error('the call is over');
    const made = this.tools.addon.startWorker(this.control, STDIO_MODES[this.stdio]);
    debug?.('forked %d', made[0]);
    return made.slice(0, this.stdio === 'pipe' ? 5 : 3);
  }

  start(): ForkedProcess {
    const [pid, ...descriptors] = this.first ?? this.fork();
    this.first = undefined;
    return new ForkedProcess(this.tools.addon, pid, descriptors);
  }

  close(): void {
    if (this.control === undefined) return;
    const unused = [[this.pid, this.control], ...(this.first ? [this.first] : [])];
    [this.control, this.first] = [undefined, undefined];
    count--;
    for (const [pid, ...descriptors] of unused) {
      signalChild(pid, 'SIGKILL');
      for (const descriptor of descriptors) closeSync(descriptor);
      collect(this.tools.addon, pid);
    }
  }
}
