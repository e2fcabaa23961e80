// Whether the work that remains would repay moving it from the caller to workers. All of this chooses only a speed.

import { cpuMs, now } from '../common/clock';
import { everyCore } from '../common/cores';
import { builtin, once } from '../common/lazy';

/** Costs are counted in starts of Node, which this process has timed for itself. */
const STARTS_TO_MOVE = 7;
/** The share of what the process has spent that went to Node and forkoff themselves. */
const STARTS_OF_OWN = 3;
/** Loading code and data again takes about this many starts for each MB of heap that they fill. */
const STARTS_PER_MB = 0.6;
/** Capture reads what has been loaded, and pairs it with a fresh import. That takes about this many times the loading. */
const CAPTURE_PER_LOAD = 4;
/** With no known length, this share of the time so far is taken to remain. */
const SHARE_TO_COME = 1 / 3;
/** The first item loads and compiles, so it speaks for the others only if it takes this long. */
const LONG_FIRST_MS = 5000;
/** With less work than this done, or left, not even the modules that weighing needs would repay themselves. */
const [LEAST_DONE_MS, LEAST_LEFT_MS] = [8, 100];

interface Sample {
  done: number;
  busyMs: number;
  wallMs: number;
  cpuMs: number;
}

export interface MoveEstimate {
  /** What moving would save, and what it would cost. */
  gainMs: number;
  costMs: number;
  /** How long a new worker will take to reach its full speed. */
  warmUpMs: number;
  perItemMs: number;
}

export const startMs = once((): number => {
  // What comes before V8's start, such as reading certificates, says nothing of the machine's speed.
  const { bootstrapComplete, v8Start } = builtin('perf_hooks').performance.nodeTiming;
  // A start that was far slower than any machine's was held up by something else.
  return Math.min(Math.max(bootstrapComplete - v8Start || 0, 10), 50);
});

export class MoveCosts {
  private readonly samples: Sample[] = [{ done: 0, busyMs: 0, wallMs: now(), cpuMs: cpuMs() }];
  last: MoveEstimate | undefined;

  /** With `isBeside`, the caller goes on working after the move. */
  constructor(private readonly isBeside: boolean) {}

  /** What the process had spent before the call, and `moreMs`, as far as that still shows in its heap. */
  private loadMs(moreMs: number): number {
    const heapMb = builtin('v8').getHeapStatistics().used_heap_size / 2 ** 20;
    const spentMs = this.samples[0].cpuMs + moreMs - STARTS_OF_OWN * startMs();
    return Math.max(0, Math.min(spentMs, heapMb * STARTS_PER_MB * startMs()));
  }

  /** `done` items have kept the caller busy for `busyMs`, and `left` remain, if that is known. Gives nothing if it is too soon. */
  weigh(done: number, busyMs: number, left: number): MoveEstimate | undefined {
    const { samples } = this;
    const before = samples[samples.length - 1];
    if (done === before.done || (samples.length > 1 && busyMs < before.busyMs * 1.05 + 1)) return undefined;
    const latest = { done, busyMs, wallMs: now(), cpuMs: cpuMs() };
    samples.push(latest);
    const first = samples[samples.length === 2 && busyMs > LONG_FIRST_MS ? 0 : 1];
    const steadyMs = busyMs - first.busyMs;
    if (steadyMs < LEAST_DONE_MS) return undefined;

    // The later half tells most, as the first items ran on cold code.
    const from = samples.findLast((each) => each.busyMs <= busyMs - steadyMs / 2) as Sample;
    const perItemMs = (busyMs - from.busyMs) / (done - from.done);
    const plainLeftMs = Number.isNaN(left) ? steadyMs * SHARE_TO_COME : left * perItemMs;
    if (plainLeftMs < LEAST_LEFT_MS) return undefined;
    // V8's compiler and collector have threads of their own, and so will each worker's.
    const threads = Math.max(1, (latest.cpuMs - from.cpuMs) / (latest.wallMs - from.wallMs));
    const workers = Math.min(everyCore(), Number.isNaN(left) ? Number.POSITIVE_INFINITY : left);
    const speedUp = Math.max(1, Math.min(workers, everyCore() / Math.sqrt(threads)));
    const firstExtraMs = Math.max(0, first.busyMs - first.done * perItemMs);
    const warmUpMs = this.loadMs(0) + Math.max(0, busyMs - done * perItemMs);
    const captureMs = STARTS_TO_MOVE * startMs() + CAPTURE_PER_LOAD * this.loadMs(firstExtraMs);
    const costMs = captureMs + (this.isBeside ? (warmUpMs * (workers - 1)) / Math.max(1, workers) : warmUpMs);
    // While those threads are busy the code is still getting faster, and a short time is little to go by.
    const trust = steadyMs / (steadyMs + costMs / 2) / threads ** 2;
    const leftMs = Number.isNaN(left) ? plainLeftMs : plainLeftMs * trust;
    this.last = { gainMs: leftMs * (1 - 1 / speedUp), costMs, warmUpMs, perItemMs };
    return this.last;
  }
}
