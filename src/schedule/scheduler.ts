// Keeps a set of workers busy from the queues of its jobs. A call has one of its own; a pool shares one.
import type { Assignment, Ending, WorkerSource } from '../backends/types';
import { soon, type Timer, timers } from '../common/clock';
import { upsert } from '../common/lazy';
import { saveCompiled } from '../load/compiled';
import { DeadlockBreaker } from './deadlock-breaker';
import type { Job, JobHost } from './job';
import { KeyGate } from './keys';
import type { QuotaHolder } from './quota';
import type { Outcome } from './sink';
import { Slot, type SlotHost } from './slot';
import { noteSubtask, watchingSubtasks } from './subtasks';
import { Teardowns } from './teardowns';
import { Turns } from './turns';
import type { WorkerPolicy } from './worker-policy';

/** How long teardowns may go on once their job has been aborted. */
const TEARDOWN_MS = 1000;

export interface Observer {
  spawned?(slot: Slot): void;
  removed?(slot: Slot, ending: Ending | undefined): void;
  /** Called after each round of scheduling. */
  changed?(): void;
  /** Output that belongs to no job. */
  output?(descriptor: number, bytes: Uint8Array): void;
}

export class Scheduler implements JobHost, QuotaHolder, SlotHost {
  readonly slots = new Set<Slot>();
  readonly jobs = new Set<Job>();
  readonly keys = new KeyGate();
  readonly teardowns = new Teardowns();
  /** Items that have been read and have no outcome yet. */
  open = 0;
  completed = 0;
  failed = 0;
  spawned = 0;
  /** The jobs that may have something to run, in the order of their turns. */
  private readonly turns = new Turns();
  /** By worker id, the jobs that wait for that one worker. They would slow every round down if they stayed in `turns`. */
  private readonly pinned = new Map<number, Turns>();
  /** The slots whose place another may have taken. They are no longer counted. */
  private readonly replaced = new Set<Slot>();
  private readonly breaker = new DeadlockBreaker(() => this.pump());
  /** Jobs that are ended in the next round, once their last outcome has been dealt with. */
  private readonly over = new Set<Job>();
  private readonly killers = new Map<Job, Timer>();
  private readonly followed = new Map<Assignment, () => void>();
  private pauses = 0;
  private isDue = false;

  constructor(
    readonly backend: WorkerSource,
    public options: WorkerPolicy,
    private readonly observer: Observer = {},
  ) {
    if (options.base) this.follow(options.base);
  }

  /** Starts workers ahead of their first batch, so that they boot while the closure is captured. */
  warm(count: number): void {
    while (this.count < Math.min(count, this.options.size) && this.maySpawn) this.spawn(this.freeId());
  }

  private get count(): number {
    return this.slots.size - this.replaced.size;
  }

  private slotWith(id: number): Slot | undefined {
    for (const slot of this.slots) if (slot.id === id && !this.replaced.has(slot)) return slot;
    return undefined;
  }

  /** The id of a job's one worker may have been lost to `resize` since it was queued. */
  private readonly idOf = ({ options: { worker } }: Job): number | undefined =>
    worker === undefined ? undefined : ((worker - 1) % this.options.size) + 1;

  private get maySpawn(): boolean {
    return this.options.quota?.[0].ask(this) ?? true;
  }

  get wanted(): number {
    return this.options.quota?.[1] ?? 0;
  }

  get isIdle(): boolean {
    return [...this.slots].every((slot) => slot.isOpen && [...slot.batches.values()].every((batch) => batch.isWaiting));
  }

  quotaGranted(): void {
    this.pump();
  }

  quotaLost(): void {
    for (const slot of this.options.reuses ? [...this.slots] : []) if (slot.batches.size === 0) slot.retire();
  }

  resize(size: number): void {
    this.options.size = size;
    for (const jobs of this.pinned.values()) for (let job = jobs.take(); job; job = jobs.take()) this.turns.add(job);
    this.pinned.clear();
    for (const slot of [...this.slots]) if (slot.id > size) slot.retire();
    this.pump();
  }

  /** Keeps other workers from now on. Those that it has stay until they are retired. */
  rearrange(options: WorkerPolicy): void {
    this.options.quota?.[0].leave(this);
    this.options = { ...options };
  }

  setReserve(batches: number): void {
    this.options.reserve = batches;
  }

  get hasIdleWorker(): boolean {
    return [...this.slots].some(({ batches, worker }) => batches.size === 0 && !worker.isCaller);
  }

  add(job: Job): void {
    if (this.options.isShared) noteSubtask();
    this.jobs.add(job);
    this.follow(job);
    this.wake(job);
  }

  runFor(job: Job, index: number, run: () => unknown): unknown {
    if (!this.options.isShared) return run();
    return watchingSubtasks(run, () => {
      for (const slot of this.slots)
        for (const batch of slot.batches.values())
          if (batch.job === job && batch.index <= index && index < batch.index + batch.left) slot.waiting(batch.id);
    });
  }

  /** Keeps a job's workers up to date with its plan. */
  follow(job: Assignment): void {
    this.unfollow(job);
    const stop = job.program.transfer?.watch(() => {
      for (const slot of this.slots) if (slot.jobs.has(job)) slot.worker.load(job);
    });
    if (stop) this.followed.set(job, stop);
  }

  unfollow(job: Assignment): void {
    this.followed.get(job)?.();
    this.followed.delete(job);
  }

  wake(job: Job): void {
    if (!this.jobs.has(job)) return;
    (isOver(job) ? this.over : this.turns).add(job);
    this.pump();
  }

  /** Holds scheduling back while an event is being dealt with, so that it sees the result whole. */
  pause(): void {
    this.pauses++;
  }

  resume(): void {
    this.pauses--;
    if (this.isDue) this.pump();
  }

  pump(): void {
    this.isDue = true;
    if (this.pauses > 0) return;
    this.pauses++;
    try {
      while (this.isDue) {
        this.isDue = false;
        for (const job of this.over) {
          this.over.delete(job);
          if (isOver(job)) this.finish(job);
        }
        for (const [id, jobs] of this.pinned) this.servePinned(id, jobs);
        this.serveAll();
        if (this.options.isShared && !this.isDue) this.breakDeadlock();
      }
    } finally {
      this.pauses--;
    }
    this.observer.changed?.();
  }

  private serveAll(): void {
    const unserved: Job[] = [];
    while (this.hasRoom) {
      const job = this.turns.take();
      if (!job) break;
      if (!this.serve(job)) unserved.push(job);
    }
    if (unserved.length > 0) this.turns.putBack(unserved);
  }

  /** These have waited longest, and go first unless another has a higher priority. */
  private servePinned(id: number, jobs: Turns): void {
    for (let { priority } = jobs; priority !== undefined; { priority } = jobs) {
      if (priority < (this.turns.priority ?? priority)) this.serveAll();
      if (!this.canStart(id)) return;
      const job = jobs.take();
      if (!job || this.serve(job)) continue;
      jobs.putBack([job]);
      return;
    }
    this.pinned.delete(id);
  }

  private breakDeadlock(): void {
    let isAnyStuck = false;
    for (const slot of this.slots) isAnyStuck ||= slot.onlyWaits;
    if (!isAnyStuck) {
      this.breaker.reset();
      return;
    }
    const slots = [...this.slots].filter((slot) => !this.replaced.has(slot));
    const isAllStuck = slots.length >= this.options.size && slots.every(({ onlyWaits }) => onlyWaits);
    const isPinnedStuck = slots.some(({ id, onlyWaits }) => onlyWaits && this.pinned.has(id));
    const [job, slot] = ((isAllStuck || isPinnedStuck) && this.breaker.choose(slots, this.jobs, this.idOf)) || [];
    if (!job || !slot) return;
    this.replaced.add(slot);
    this.turns.delete(job);
    if (!this.serve(job)) this.turns.add(job);
    this.isDue = true;
  }

  get hasRoom(): boolean {
    if (this.count < this.options.size) return true;
    for (const slot of this.slots) if (slot.accepts(false)) return true;
    return false;
  }

  /** Whether a batch would start at once, on any worker or on the one with `id`. */
  canStart(id?: number): boolean {
    const slot = id === undefined ? undefined : this.slotWith(id);
    return slot ? slot.accepts(false) : this.hasRoom;
  }

  /** Starts one batch of a job that has been taken from its turns. Gives false if it found no worker, and must be put back. */
  private serve(job: Job): boolean {
    const { size, concurrency } = this.options;
    let capacity = size * concurrency;
    for (const slot of this.slots) capacity += slot.capacity - concurrency;
    const next =
      job.batchesInFlight < (job.options.capacity ?? Number.POSITIVE_INFINITY) ? job.getSlot(capacity) : undefined;
    if (!next) {
      this.turns.delete(job);
      if (isOver(job)) this.finish(job);
      return true;
    }
    const id = this.idOf(job);
    const slot = this.pick(id, next.isSuspect);
    if (!slot && id !== undefined && !this.canStart(id)) {
      upsert(this.pinned, id, () => new Turns()).add(job);
      return true;
    }
    // The first worker to start must not take the items of the others: they may compute once they have waited.
    if (!slot || (slot.load >= concurrency && slot.load >= (job.batchesInFlight + job.left) / size)) return false;
    this.turns.delete(job);
    const chunk = job.take(capacity, this.turns.hasRival(job) ? 1 : slot.allowance);
    this.turns.served(job);
    slot.run(job, chunk);
    return true;
  }

  private pick(id: number | undefined, needsAlone: boolean): Slot | undefined {
    const named = id === undefined ? undefined : this.slotWith(id);
    if (named) return named.accepts(needsAlone) ? named : undefined;
    let best: Slot | undefined;
    if (id === undefined)
      for (const slot of this.slots)
        if (slot.accepts(needsAlone) && (!best || slot.batches.size < best.batches.size)) best = slot;
    if (best?.batches.size === 0 || this.count >= this.options.size || !this.maySpawn) return best;
    return this.spawn(id ?? this.freeId());
  }

  private freeId(): number {
    let id = 1;
    while (this.slotWith(id)) id++;
    return id;
  }

  spawn(id: number): Slot {
    const slot = new Slot(id, this.backend.start(this.options.fresh === true), this);
    this.slots.add(slot);
    this.spawned++;
    this.observer.spawned?.(slot);
    return slot;
  }

  remove(slot: Slot, ending: Ending | undefined): void {
    this.slots.delete(slot);
    this.replaced.delete(slot);
    if (this.options.replaces === false) for (const job of [...this.jobs]) job.stop();
    this.observer.removed?.(slot, ending);
    this.pump();
    if (this.slots.size === 0 && this.jobs.size === 0 && !this.options.isShared) this.close();
  }

  private close(): void {
    this.options.quota?.[0].leave(this);
    this.backend.close?.();
  }

  tally({ items, failure }: Outcome): void {
    if (failure) this.failed++;
    else this.completed += items.length;
  }

  output(job: Assignment, index: number, descriptor: number, bytes: Uint8Array): void {
    if (job === this.options.base) this.observer.output?.(descriptor, bytes);
    else (job as Job).sink.output?.(index, descriptor, bytes);
  }

  /** Ends the job's running item at `index`; without an index, all of them. */
  interrupt(job: Job, index?: number): void {
    for (const slot of [...this.slots]) {
      for (const batch of [...slot.batches.values()]) {
        if (batch.job === job && index === undefined) slot.interrupt(batch);
        else if (batch.job === job && batch.index === index) slot.cancel(batch);
      }
    }
  }

  halt(job: Job, killAfterMs: number | undefined): void {
    const abandon = (): void => {
      for (const slot of [...this.slots]) slot.abandon(job);
    };
    if (killAfterMs === 0) timers.setTimeout(abandon, TEARDOWN_MS).unref();
    if (!this.jobs.has(job)) return;
    for (const slot of [...this.slots]) {
      if ([...slot.batches.values()].some((batch) => batch.job === job)) slot.worker.halt(job);
      // The next call may have the idle workers while the others finish.
      if (!this.options.isShared) slot.retire();
    }
    if (killAfterMs === 0) soon(() => this.interrupt(job));
    else if (killAfterMs !== undefined)
      upsert(this.killers, job, () => timers.setTimeout(() => this.interrupt(job), killAfterMs).unref());
  }

  private finish(job: Job): void {
    if (!this.jobs.delete(job)) return;
    this.turns.delete(job);
    this.pinned.get(this.idOf(job) ?? 0)?.delete(job);
    timers.clearTimeout(this.killers.get(job));
    this.killers.delete(job);
    this.unfollow(job);
    job.cutOff(0);
    saveCompiled();
    for (const slot of this.slots) this.teardowns.add(job, slot.drop(job));
    if (!this.options.isShared) this.retireAll();
    const end = (failure?: { error: unknown }): void => {
      job.sink.end(failure);
      job.sink.released?.();
    };
    if (this.teardowns.has(job)) void this.teardowns.over(job).then(end);
    else end();
  }

  retireAll(): void {
    if (this.slots.size === 0) this.close();
    for (const slot of [...this.slots]) slot.retire();
  }
}

function isOver(job: Job): boolean {
  return job.batchesInFlight === 0 && (job.isComplete || job.isStopped);
}
