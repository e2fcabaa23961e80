// `concurrency: 'auto'`: a worker asks for more batches while its event loop is idle, and for fewer once it is not.

import type { EventLoopUtilization } from 'node:perf_hooks';
import { type Timer, timers } from './clock';
import { builtin } from './lazy';

const FIRST_LOOK_MS = 2;
const LAST_LOOK_MS = 64;
/** Shares of the time that the event loop is busy. The caller must keep up with `Promise.all`, which never idles. */
const [IN_WORKER, IN_CALLER] = [
  { idleBelow: 0.5, busyAbove: 0.9 },
  { idleBelow: 0.95, busyAbove: 0.99 },
];

export class ConcurrencyTuner {
  private concurrency = 1;
  private waits = 0;
  private lookMs = FIRST_LOOK_MS;
  private timer: Timer | undefined;
  private readonly measure = builtin('perf_hooks').performance.eventLoopUtilization;

  /** In the caller, the next item may be all that a waiting one needs, so the process must not exit before it starts. */
  constructor(
    private readonly ask: (concurrency: number) => void,
    private readonly isInCaller = false,
  ) {}

  /** Time between two batches is no time that an item waited, so each look covers only a span in which one did. */
  waiting(waits: number): void {
    const hasGrown = waits > this.waits;
    this.waits = waits;
    this.hold();
    if (waits > 0 && this.timer && !(hasGrown && this.lookMs > FIRST_LOOK_MS)) return;
    timers.clearTimeout(this.timer);
    this.timer = undefined;
    this.lookMs = FIRST_LOOK_MS;
    if (waits > 0) this.lookSoon();
  }

  private lookSoon(): void {
    const since = this.measure();
    this.timer = timers.setTimeout(() => this.look(since), this.lookMs);
    this.hold();
  }

  private hold(): void {
    this.timer?.[this.isInCaller && this.waits >= this.concurrency ? 'ref' : 'unref']();
  }

  private look(since: EventLoopUtilization): void {
    const { utilization } = this.measure(since);
    const { concurrency, waits } = this;
    const { idleBelow, busyAbove } = this.isInCaller ? IN_CALLER : IN_WORKER;
    if (utilization < idleBelow && waits >= concurrency) this.concurrency = waits * 2;
    else if (utilization > busyAbove) this.concurrency = Math.min(concurrency, Math.max(1, waits - 1));
    if (this.concurrency !== concurrency) this.ask(this.concurrency);
    this.lookMs = this.concurrency > concurrency ? FIRST_LOOK_MS : Math.min(this.lookMs * 2, LAST_LOOK_MS);
    this.lookSoon();
  }
}
