// Whether the work that remains would repay a fork of the caller. All of this chooses only a speed.

import { everyCore } from '../common/cores';
import { builtin } from '../common/lazy';
import { type MoveEstimate, startMs } from './move-costs';

/** A fork costs about this many starts of Node, and more for each MB of heap, whose pages both sides then copy. */
const [STARTS_TO_FORK, STARTS_PER_MB] = [3, 0.03];
/** What V8 compiles after the fork, each process compiles for itself. */
const WARM_MS = 150;
/** With no known length, this share of the time so far is taken to remain. */
const SHARE_TO_COME = 1 / 2;
/** The first item loads and compiles, so it speaks for the others only if it takes this long. */
const LONG_FIRST_MS = 2000;
/** The code is still getting faster, and V8's own threads use some of the other cores already. */
const TRUST = 0.5;

export class ForkCosts {
  last: MoveEstimate | undefined;
  private readonly samples = [{ done: 0, busyMs: 0 }];

  /** As in `MoveCosts`. */
  weigh(done: number, busyMs: number, left: number): MoveEstimate | undefined {
    const { samples } = this;
    const before = samples[samples.length - 1];
    if (done === before.done || (samples.length > 1 && busyMs < before.busyMs * 1.05 + 1)) return undefined;
    samples.push({ done, busyMs });
    const first = samples[samples.length === 2 && busyMs > LONG_FIRST_MS ? 0 : 1];
    const steadyMs = busyMs - first.busyMs;
    if (steadyMs < WARM_MS) return undefined;
    const from = samples.findLast((each) => each.busyMs <= busyMs - steadyMs / 2) ?? first;
    const perItemMs = (busyMs - from.busyMs) / (done - from.done);
    const leftMs = Number.isNaN(left) ? steadyMs * SHARE_TO_COME : left * perItemMs * TRUST;
    const workers = Math.min(everyCore(), Number.isNaN(left) ? Number.POSITIVE_INFINITY : left);
    const heapMb = builtin('v8').getHeapStatistics().used_heap_size / 2 ** 20;
    const costMs = startMs() * (STARTS_TO_FORK + STARTS_PER_MB * heapMb);
    this.last = { gainMs: leftMs * (1 - 1 / Math.max(1, workers)), costMs, warmUpMs: steadyMs, perItemMs };
    return this.last;
  }
}
