// The limit on workers that the calls of one process share. A call gets its whole share at once, in its turn.
//
// Calls may wait for each other, so the limit must give way. A call with nothing to run gives that up. A wait that
// cannot be seen, as on a file, shows only in that no call ends: more calls are then let in, one by one.

import { afterFork } from '../common/after-fork';
import { longWait, now, type Timer, timers } from '../common/clock';
import { everyCore } from '../common/cores';
import { warn } from '../common/debug';
import { builtin, once } from '../common/lazy';
import { SHARED_WORKERS } from '../common/limits';

const LOOK_MS = 50;
const FIRST_STALL_MS = 3000;
const NEXT_STALL_MS = 500;
/** While the cores are busy, the calls are more likely slow than stuck, and more workers would only slow them further. */
const BUSY_FACTOR = 10;

export interface QuotaHolder {
  readonly wanted: number;
  /** Whether none of its workers has anything to do but wait for the caller. */
  readonly isIdle: boolean;
  quotaGranted(): void;
  /** It has lost its quota, and lets go of the workers that it can do without. */
  quotaLost(): void;
}

function coreTimes(): [idle: number, all: number] {
  const times = builtin('os')
    .cpus()
    .map((core) => core.times);
  const sum = (count: (each: (typeof times)[0]) => number): number =>
    times.reduce((total, each) => total + count(each), 0);
  return [sum(({ idle }) => idle), sum(({ idle, user, nice, sys }) => idle + user + nice + sys)];
}

export class WorkerQuota {
  /** With whether each came in past the limit. */
  private readonly holders = new Map<QuotaHolder, boolean>();
  private readonly waiting = new Set<QuotaHolder>();
  private readonly limit = once(() => Math.max(SHARED_WORKERS, 2 * everyCore()));
  private taken = 0;
  /** What stalls have added to the limit. */
  private extra = 0;
  private stall: { since: number; times: [number, number] } | undefined;
  private timer: Timer | undefined;
  private hasWarned = false;

  /** Gives whether the holder has its quota. If not, it is told when it does. */
  ask(holder: QuotaHolder): boolean {
    if (this.holders.has(holder)) return true;
    if (this.waiting.size === 0 && this.fits(holder)) this.grant(holder);
    else {
      this.waiting.add(holder);
      this.timer ??= timers.setTimeout(() => this.look(), LOOK_MS);
    }
    return this.holders.has(holder);
  }

  leave(holder: QuotaHolder): void {
    this.waiting.delete(holder);
    this.release(holder);
    this.admit();
  }

  private fits({ wanted }: QuotaHolder): boolean {
    if (this.taken === 0 || this.taken + wanted <= SHARED_WORKERS) return true;
    const limit = this.limit() + this.extra;
    // One that is larger than the limit would otherwise wait until it was alone.
    return wanted > this.limit() ? this.taken < limit : this.taken + wanted <= limit;
  }

  private grant(holder: QuotaHolder): void {
    this.holders.set(holder, this.extra > 0);
    this.taken += holder.wanted;
  }

  private release(holder: QuotaHolder): void {
    const wasExtra = this.holders.get(holder);
    if (!this.holders.delete(holder)) return;
    this.taken -= holder.wanted;
    this.stall = undefined;
    if (!wasExtra || this.taken === 0) this.extra = 0;
  }

  private admit(): void {
    for (const holder of this.waiting) {
      if (!this.fits(holder)) return;
      this.waiting.delete(holder);
      this.grant(holder);
      holder.quotaGranted();
    }
    timers.clearTimeout(this.timer);
    this.timer = undefined;
    this.stall = undefined;
  }

  private look(): void {
    for (const holder of [...this.holders.keys()].filter(({ isIdle }) => isIdle)) {
      this.release(holder);
      holder.quotaLost();
    }
    const [next] = this.waiting;
    if (next && this.hasStalled()) this.giveWay(next);
    this.timer?.refresh();
    this.admit();
  }

  private hasStalled(): boolean {
    this.stall ??= { since: now(), times: coreTimes() };
    const stalls = (now() - this.stall.since) / longWait(this.extra > 0 ? NEXT_STALL_MS : FIRST_STALL_MS);
    if (stalls < 1) return false;
    const [idle, all] = coreTimes().map((time, at) => time - (this.stall?.times[at] ?? 0));
    return stalls >= BUSY_FACTOR || idle * 4 >= all;
  }

  private giveWay({ wanted }: QuotaHolder): void {
    this.extra = Math.max(this.extra, this.taken + wanted - this.limit());
    this.stall = undefined;
    if (this.hasWarned || this.extra <= this.limit()) return;
    this.hasWarned = true;
    warn(
      `Calls that were made at once now have ${this.taken + wanted} workers, past the limit of ${this.limit()}: none of them ends, so they may be waiting for each other.\n` +
        'If they are only slow, make one call over all the items, or give the calls one Pool.',
      'FORKOFF_MANY_WORKERS',
    );
  }
}

let shared: WorkerQuota | undefined;

export function sharedQuota(): WorkerQuota {
  shared ??= new WorkerQuota();
  return shared;
}

afterFork(() => {
  shared = undefined;
});
