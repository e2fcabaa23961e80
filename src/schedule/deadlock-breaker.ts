// A worker that takes no more tasks, and holds only tasks that wait for others, must not keep those from running.
//
// Another worker may then take its place early. If that were so for any queued task, each waiter of one slow task would
// get a process. But a task can mostly await only an older one, so only those get a worker at once.

import { type Timer, timers } from '../common/clock';
import type { Job } from './job';
import type { Slot } from './slot';

const FIRST_PATIENCE_MS = 500;

export class DeadlockBreaker {
  private timer: Timer | undefined;
  private patienceMs = FIRST_PATIENCE_MS;
  private isDue = false;

  /** `onDue` starts a round of scheduling. */
  constructor(private readonly onDue: () => void) {}

  /** Gives the job that should get a worker now, and the slot whose place that takes. `idOf` gives a job's one worker. */
  choose(slots: Slot[], jobs: Iterable<Job>, idOf: (job: Job) => number | undefined): [Job, Slot] | undefined {
    const stuck = slots.filter(({ onlyWaits }) => onlyWaits);
    const placeOf = (job: Job): Slot | undefined =>
      stuck.find(({ id }) => (idOf(job) === undefined ? stuck.length === slots.length : id === idOf(job)));
    let oldest: Job | undefined;
    for (const job of jobs)
      if ((job.age ?? Number.NaN) < (oldest?.age ?? Number.POSITIVE_INFINITY) && placeOf(job)) oldest = job;
    if (!oldest) return undefined;
    const waiters = slots.flatMap(({ batches }) => [...batches.values()].filter(({ isWaiting }) => isWaiting));
    const isAwaitable = waiters.some(({ job, index }) => job.ageOf(index) > (oldest.age as number));
    if (isAwaitable || this.isDue) {
      this.isDue = false;
      return [oldest, placeOf(oldest) as Slot];
    }
    this.timer ??= timers.setTimeout(() => {
      [this.timer, this.isDue, this.patienceMs] = [undefined, true, this.patienceMs * 1.25];
      this.onDue();
    }, this.patienceMs);
    return undefined;
  }

  /** No worker is stuck. */
  reset(): void {
    timers.clearTimeout(this.timer);
    [this.timer, this.isDue, this.patienceMs] = [undefined, false, FIRST_PATIENCE_MS];
  }
}
