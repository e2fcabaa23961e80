// The limit on workers that the calls of one process share. A call gets all its seats at once, in its turn.
//
// Calls may wait for each other, so the limit must give way. A call with nothing to run gives its seats up. A wait that
// cannot be seen, as on a file, shows only in that no seat comes free: more calls are then let in, one by one.

import { afterFork } from '../common/after-fork';
import { now, type Timer, timers } from '../common/clock';
import { everyCore } from '../common/cores';
import { warn } from '../common/debug';
import { builtin, once } from '../common/lazy';
import { SHARED_WORKERS } from '../common/limits';

const LOOK_MS = 50;
const FIRST_STALL_MS = 3000;
const NEXT_STALL_MS = 500;
/** While the cores are busy, the calls are more likely slow than stuck, and more workers would only slow them further. */
const BUSY_FACTOR = 10;

export interface Party {
  readonly wanted: number;
  /** Whether none of its workers has anything to do but wait for the caller. */
  readonly isIdle: boolean;
  seated(): void;
  /** It has lost its seats, and lets go of the workers that it can do without. */
  unseated(): void;
}

function coreTimes(): [idle: number, all: number] {
  const times = builtin('os')
    .cpus()
    .map((core) => core.times);
  const sum = (count: (each: (typeof times)[0]) => number): number =>
    times.reduce((total, each) => total + count(each), 0);
  return [sum(({ idle }) => idle), sum(({ idle, user, nice, sys }) => idle + user + nice + sys)];
}

export class Seats {
  /** With whether each came in past the limit. */
  private readonly seated = new Map<Party, boolean>();
  private readonly waiting = new Set<Party>();
  private readonly limit = once(() => Math.max(SHARED_WORKERS, 2 * everyCore()));
  private taken = 0;
  /** What stalls have added to the limit. */
  private extra = 0;
  private stall: { since: number; times: [number, number] } | undefined;
  private timer: Timer | undefined;
  private hasWarned = false;

  /** Gives whether the party has its seats. If not, it is told when it does. */
  ask(party: Party): boolean {
    if (this.seated.has(party)) return true;
    if (this.waiting.size === 0 && this.fits(party)) this.seat(party);
    else {
      this.waiting.add(party);
      this.timer ??= timers.setTimeout(() => this.look(), LOOK_MS);
    }
    return this.seated.has(party);
  }

  leave(party: Party): void {
    this.waiting.delete(party);
    this.unseat(party);
    this.admit();
  }

  private fits({ wanted }: Party): boolean {
    if (this.taken === 0 || this.taken + wanted <= SHARED_WORKERS) return true;
    const limit = this.limit() + this.extra;
    // One that is larger than the limit would otherwise wait until it was alone.
    return wanted > this.limit() ? this.taken < limit : this.taken + wanted <= limit;
  }

  private seat(party: Party): void {
    this.seated.set(party, this.extra > 0);
    this.taken += party.wanted;
  }

  private unseat(party: Party): void {
    const wasExtra = this.seated.get(party);
    if (!this.seated.delete(party)) return;
    this.taken -= party.wanted;
    this.stall = undefined;
    if (!wasExtra || this.taken === 0) this.extra = 0;
  }

  private admit(): void {
    for (const party of this.waiting) {
      if (!this.fits(party)) return;
      this.waiting.delete(party);
      this.seat(party);
      party.seated();
    }
    timers.clearTimeout(this.timer);
    this.timer = undefined;
    this.stall = undefined;
  }

  private look(): void {
    for (const party of [...this.seated.keys()].filter(({ isIdle }) => isIdle)) {
      this.unseat(party);
      party.unseated();
    }
    const [next] = this.waiting;
    if (next && this.hasStalled()) this.giveWay(next);
    this.timer?.refresh();
    this.admit();
  }

  private hasStalled(): boolean {
    this.stall ??= { since: now(), times: coreTimes() };
    const stalls = (now() - this.stall.since) / (this.extra > 0 ? NEXT_STALL_MS : FIRST_STALL_MS);
    if (stalls < 1) return false;
    const [idle, all] = coreTimes().map((time, at) => time - (this.stall?.times[at] ?? 0));
    return stalls >= BUSY_FACTOR || idle * 4 >= all;
  }

  private giveWay({ wanted }: Party): void {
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

let shared: Seats | undefined;

export function sharedSeats(): Seats {
  shared ??= new Seats();
  return shared;
}

afterFork(() => {
  shared = undefined;
});
