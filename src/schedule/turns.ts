// Which of a scheduler's jobs is served next.
//
// Jobs with a priority stand in one line, by priority and then by the age of their first queued task. So do those of
// `pool.run`, at 0. All other jobs take turns, a batch each, and the line takes one turn among them while its first is at 0.

import { Heap } from '../common/heap';
import type { Job } from './job';

interface Place {
  job: Job;
  priority: number;
  age: number;
}

const LINE = Symbol('line');

export class Turns {
  private readonly rotation = new Set<Job | typeof LINE>();
  private readonly line = new Heap<Place>((a, b) => (a.priority - b.priority || b.age - a.age) > 0);
  /** A place in the line that is not in here has been given up. */
  private readonly places = new Map<Job, Place>();

  private get first(): Place | undefined {
    const { line, places } = this;
    while (line.all.length > 0 && places.get(line.all[0].job) !== line.all[0]) line.removeFirst();
    return line.all[0];
  }

  /** The highest of any job, or nothing if there is none. */
  get priority(): number | undefined {
    const inLine = this.first?.priority;
    return this.rotation.size > Number(this.rotation.has(LINE)) ? Math.max(0, inLine ?? 0) : inLine;
  }

  /** Whether another job's tasks may be due between two of this one's. */
  hasRival({ options: { priority } }: Job): boolean {
    return priority !== undefined && this.first?.priority === priority;
  }

  add(job: Job): void {
    const { priority } = job.options;
    this.rotation.add(priority === undefined ? job : LINE);
    if (priority === undefined) return;
    // With nothing queued, it only has to be looked at.
    const place = { job, priority, age: job.age ?? 0 };
    if (this.places.get(job)?.age === place.age) return;
    this.places.set(job, place);
    this.line.push(place);
  }

  delete(job: Job): void {
    if (!this.places.delete(job)) this.rotation.delete(job);
  }

  /** Takes the next job out. */
  take(): Job | undefined {
    const { first } = this;
    let job = first?.job;
    if (!first || first.priority <= 0)
      for (const each of this.rotation) {
        if (each !== LINE) job = each;
        if (each !== LINE || first?.priority === 0) break;
      }
    if (job) this.delete(job);
    return job;
  }

  /** The job has started a batch, and goes to the back. */
  served(job: Job): void {
    if (job.options.priority === 0) this.rotation.delete(LINE);
    this.add(job);
  }

  /** Jobs that were taken and found no worker are next again. */
  putBack(jobs: Job[]): void {
    const others = [...this.rotation];
    this.rotation.clear();
    for (const job of jobs) this.add(job);
    for (const each of others) this.rotation.add(each);
  }
}
