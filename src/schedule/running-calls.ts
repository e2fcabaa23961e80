// The `inCaller` functions that items have started. An item is tried again only once those of its last attempt are over, or
// the dead attempt could have the last word.

import { timers } from '../common/clock';
import { isThenable } from '../common/values';
import type { Chunk } from './queue';

export class RunningCalls {
  /** Each with the index of its item. */
  private readonly running = new Map<PromiseLike<unknown>, number>();

  add(index: number, outcome: unknown): unknown {
    if (!isThenable(outcome)) return outcome;
    const forget = (): unknown => this.running.delete(outcome);
    this.running.set(outcome, index);
    outcome.then(forget, forget);
    return outcome;
  }

  /** Gives a promise if the items must wait. A call that hangs may be why its item timed out, so it gets only `mostMs` more. */
  over({ start, items }: Chunk, mostMs: number | undefined): Promise<void> | undefined {
    if (this.running.size === 0) return undefined;
    const calls = [...this.running].flatMap(([call, at]) => (start <= at && at < start + items.length ? [call] : []));
    if (calls.length === 0) return undefined;
    for (const call of calls) this.running.delete(call);
    return new Promise((resolve) => {
      const timer = mostMs === undefined ? undefined : timers.setTimeout(resolve, mostMs);
      void Promise.allSettled(calls).then(() => resolve(timers.clearTimeout(timer)));
    });
  }
}
