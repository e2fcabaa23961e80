// `concurrency: 'auto'`: a worker asks for more batches while its event loop is idle, and for fewer once it is not.

import type { EventLoopUtilization } from 'node:perf_hooks';
import { type Timer, timers } from './clock';
import { builtin } from './lazy';

const FIRST_LOOK_MS = 2;
const LAST_LOOK_MS = 64;
const IDLE_BELOW = 0.5;
const BUSY_ABOVE = 0.9;

export class Pace {
  private concurrency = 1;
  private waits = 0;
  private lookMs = FIRST_LOOK_MS;
  private timer: Timer | undefined;
  private readonly measure = builtin('perf_hooks').performance.eventLoopUtilization;

  constructor(private readonly ask: (concurrency: number) => void) {}

  /** Time between two batches is no time that an item waited, so each look covers only a span in which one did. */
  waiting(waits: number): void {
    const hasGrown = waits > this.waits;
    this.waits = waits;
    if (waits > 0 && this.timer && !(hasGrown && this.lookMs > FIRST_LOOK_MS)) return;
    timers.clearTimeout(this.timer);
    this.timer = undefined;
    this.lookMs = FIRST_LOOK_MS;
    if (waits > 0) this.lookSoon();
  }

  private lookSoon(): void {
    const since = this.measure();
    this.timer = timers.setTimeout(() => this.look(since), this.lookMs).unref();
  }

  private look(since: EventLoopUtilization): void {
    const { utilization } = this.measure(since);
    const { concurrency, waits } = this;
    if (utilization < IDLE_BELOW && waits >= concurrency) this.concurrency = waits * 2;
    else if (utilization > BUSY_ABOVE) this.concurrency = Math.min(concurrency, Math.max(1, waits - 1));
    if (this.concurrency !== concurrency) this.ask(this.concurrency);
    this.lookMs = this.concurrency > concurrency ? FIRST_LOOK_MS : Math.min(this.lookMs * 2, LAST_LOOK_MS);
    this.lookSoon();
  }
}
