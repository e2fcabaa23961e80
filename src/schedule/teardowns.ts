import type { Assignment } from '../backends/types';
import { upsert } from '../common/lazy';
import { noop } from '../common/values';

/** The teardowns that each job's end must wait for. One that has failed stays until it is asked for. */
export class Teardowns {
  private readonly pending = new Map<Assignment, Promise<void>[]>();

  add(job: Assignment, teardown: Promise<void> | undefined): void {
    if (!teardown) return;
    const list = upsert(this.pending, job, () => []);
    list.push(teardown);
    teardown.then(() => list.splice(list.indexOf(teardown), 1), noop);
  }

  has(job: Assignment): boolean {
    return this.pending.has(job);
  }

  /** Resolves once the job's teardowns are over, to the first one's failure if any failed. */
  async over(job: Assignment): Promise<{ error: unknown } | undefined> {
    const results = await Promise.allSettled([...(this.pending.get(job) ?? [])]);
    this.pending.delete(job);
    const failed = results.find((result) => result.status === 'rejected');
    return failed && { error: failed.reason };
  }
}
