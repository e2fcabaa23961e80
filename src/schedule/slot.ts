// One worker as the scheduler sees it: the batches that it has, and its way from start to end.

import { warnOfLateError } from '../backends/idle';
import type { Assignment, Ending, Listener, Report, Worker, WorkerSource } from '../backends/types';
import { now, type Timer, timers } from '../common/clock';
import { debug } from '../common/debug';
import { MAX_CONCURRENCY } from '../common/limits';
import { deferred, noop } from '../common/values';
import { CAREFUL, FINAL, IDLING, OVER_MEMORY, SUSPECT } from '../wire/frame';
import { assignBlame } from './blame';
import { Deadlines } from './deadlines';
import { diedError, setupError } from './deaths';
import type { Job } from './job';
import { type Chunk, partOf } from './queue';
import { SentBatch } from './sent-batch';
import type { Teardowns } from './teardowns';
import type { WorkerPolicy } from './worker-policy';

/** A slot only ever moves down this list. */
export type SlotState =
  /** It takes batches, but has not been ready for a job yet. */
  | { name: 'starting' }
  | { name: 'serving' }
  /** It finishes its batches and teardowns, and then ends or is kept for another call. */
  | { name: 'retiring' }
  /** It holds an item that was given up, and is killed once its other batches have ended. */
  | { name: 'doomed' }
  /** It has been told to end by itself. */
  | { name: 'ending' }
  /** `late` is the batch whose time ran out while the worker was blocked. */
  | { name: 'killed'; late?: SentBatch }
  /** `death` is set if it ended before anything had condemned it. */
  | { name: 'gone'; death?: Ending };

const RANKS = { starting: 0, serving: 1, retiring: 2, doomed: 3, ending: 4, killed: 5, gone: 6 };

/** What a slot needs of its scheduler. */
export interface SlotHost {
  readonly options: WorkerPolicy;
  readonly backend: WorkerSource;
  readonly teardowns: Teardowns;
  pause(): void;
  resume(): void;
  pump(): void;
  output(job: Assignment, index: number, descriptor: number, bytes: Uint8Array): void;
  remove(slot: Slot, ending: Ending | undefined): void;
}

let lastBatch = 0;

export class Slot implements Listener {
  readonly batches = new Map<number, SentBatch>();
  /** The jobs that the worker holds. */
  readonly jobs = new Set<Assignment>();
  readonly gone = deferred<Ending | undefined>();
  /** How many batches it runs, and how many its worker has asked for. */
  load = 0;
  private concurrency: number;
  tasks = 0;
  lastError: unknown;
  state: SlotState = { name: 'starting' };
  private readonly deadlines = new Deadlines(this);
  private readonly readyFor = new Set<Assignment>();
  /** The jobs whose teardown it is running. */
  private readonly dropping = new Set<Assignment>();
  private idleTimer: Timer | undefined;

  constructor(
    readonly id: number,
    readonly worker: Worker,
    private readonly scheduler: SlotHost,
  ) {
    this.concurrency = scheduler.options.concurrency;
    worker.attach(id, this);
    const { base } = scheduler.options;
    if (!base) return;
    this.jobs.add(base);
    worker.load(base);
  }

  get pid(): number | undefined {
    return this.worker.pid;
  }

  /** Whether it takes batches. */
  get isOpen(): boolean {
    return this.state.name === 'serving' || this.state.name === 'starting';
  }

  /** Whether it takes no more batches, and all that it holds wait for promises of the caller's. */
  get onlyWaits(): boolean {
    return this.load === 0 && this.batches.size > 0 && (!this.isOpen || this.allowance <= 0);
  }

  get isTearingDown(): boolean {
    return this.dropping.size > 0;
  }

  private advance(state: SlotState): void {
    if (RANKS[state.name] > RANKS[this.state.name]) this.state = state;
  }

  /** How many more items it may be given before it is replaced. */
  get allowance(): number {
    let left = (this.scheduler.options.recycleTasks ?? Number.POSITIVE_INFINITY) - this.tasks;
    for (const batch of left === Number.POSITIVE_INFINITY ? [] : this.batches.values()) left -= batch.left;
    return left;
  }

  /** How many batches it may run. */
  get capacity(): number {
    return Math.max(this.concurrency, this.worker.isCaller ? 0 : (this.scheduler.options.reserve ?? 0));
  }

  accepts(needsAlone: boolean): boolean {
    if (!this.isOpen || this.load >= (needsAlone ? 1 : this.capacity) || this.allowance <= 0) return false;
    return this.load !== 1 || ![...this.batches.values()].some(({ chunk }) => chunk.isSuspect);
  }

  run(job: Job, given: Chunk): void {
    const { timeout = Number.POSITIVE_INFINITY } = job.program.settings;
    const isCareful = given.isSuspect || job.options.careful === true || timeout !== Number.POSITIVE_INFINITY;
    lastBatch = (lastBatch % 0xffff_ffff) + 1;
    const flags = (isCareful ? CAREFUL : 0) | (given.isSuspect ? SUSPECT : 0);
    // The budget is below the timeout so that a worker never goes on past an item that was given up.
    const budgetMs = Math.min(job.size.targetMs * 2, timeout / 2);
    let count: number;
    try {
      count = this.worker.run({ id: lastBatch, job, start: given.start, items: given.items, flags, budgetMs });
    } catch (error) {
      const isTakenOver = job.sink.takesOver?.(error, given.start) === true;
      if (!isTakenOver)
        job.settle({ start: given.start, items: [given.items[0]], failure: { error }, attempts: given.failures });
      job.giveBack(partOf(given, isTakenOver ? 0 : 1));
      this.review();
      return;
    }
    debug?.('items %d to %d go to worker %d', given.start, given.start + count - 1, this.id);
    const batch = new SentBatch(lastBatch, job, partOf(given, 0, count), isCareful, budgetMs);
    if (count < given.items.length) job.giveBack(partOf(given, count));
    this.batches.set(batch.id, batch);
    this.jobs.add(job);
    this.load++;
    job.batchesInFlight++;
    job.startedUpTo = Math.max(job.startedUpTo, given.start + count);
    this.worker.hold(true);
    if (this.worker.hasWorked && !this.scheduler.backend.keepsTime) this.deadlines.awaitStart(batch);
    job.sink.running?.(batch.index, given.items[0], this);
  }

  loading(job: Assignment): void {
    this.deadlines.loading.add(job);
  }

  ready(job: Assignment): void {
    this.advance({ name: 'serving' });
    this.readyFor.add(job);
    this.deadlines.loading.delete(job);
    if (job !== this.scheduler.options.base) (job as Job).startFailures = 0;
  }

  broken(job: Assignment, cause: unknown): void {
    const isBase = job === this.scheduler.options.base;
    this.lastError = setupError(cause);
    this.deadlines.loading.delete(job);
    const batches = [...this.batches.values()].filter((batch) => isBase || batch.job === job);
    this.scheduler.pause();
    for (const batch of batches) this.removeBatch(batch);
    // A job may break with no batch in flight, as when the worker's last look finds a write.
    for (const each of isBase ? new Set(batches.map((batch) => batch.job)) : [job as Job]) {
      if (!this.readyFor.has(each) && each.sink.takesOver?.(this.lastError)) this.advance({ name: 'retiring' });
      else each.abort(this.lastError);
    }
    if (isBase) this.advance({ name: 'retiring' });
    for (const batch of batches) batch.job.giveBack(batch.rest());
    this.review();
    this.scheduler.resume();
  }

  taken(id: number): void {
    const batch = this.batches.get(id);
    if (batch) batch.isTaken = true;
  }

  started(id: number): void {
    const batch = this.batches.get(id);
    if (!batch) return;
    this.deadlines.start(batch);
  }

  report(id: number, given: Report): void {
    const batch = this.batches.get(id);
    if (!batch) return;
    const { job } = batch;
    // Another run of the batch has got further. What this one leaves out is queued again when it ends.
    const isNext = (given.index ?? batch.index) === batch.index && given.count <= batch.left;
    const report: Report = isNext ? given : { count: 0, ms: 0, flags: given.flags };
    const { count, values, bytes, changedBytes, durations, failure, ms, flags } = report;
    if (changedBytes) job.program.bytes?.hold(batch.index, changedBytes);
    const part = partOf(batch.chunk, batch.done, batch.done + count);
    batch.done += count;
    batch.ms += ms;
    this.tasks += count;
    this.scheduler.pause();
    if (flags & FINAL) {
      if (flags & OVER_MEMORY) this.advance({ name: 'retiring' });
      if (flags & IDLING) job.sink.idling?.();
      this.removeBatch(batch);
      job.size.learn(batch.done, batch.ms, batch.wasCutShort || batch.left > 0);
    }
    if (failure) {
      this.lastError = failure.error;
      job.failed(part, failure, ms, this.pid, this.worker.isCaller);
    } else if (count > 0) {
      job.settle({
        start: part.start,
        items: part.items,
        values,
        bytes,
        durations,
        ms,
        attempts: part.failures + 1,
        pid: this.pid,
        ranInCaller: this.worker.isCaller,
      });
    }
    if (flags & FINAL) {
      job.giveBack(batch.rest());
      this.review();
    } else if (batch.isCareful && batch.left > 0 && this.batches.has(id)) {
      this.deadlines.start(batch);
      if (job.isCancelled(batch.index)) this.cancel(batch);
      else job.sink.running?.(batch.index, batch.chunk.items[batch.done], this);
    }
    this.scheduler.resume();
  }

  returned(id: number, index?: number): void {
    const batch = this.batches.get(id);
    if (!batch || (index ?? batch.index) !== batch.index) return;
    const rest = batch.rest(1);
    batch.chunk = partOf(batch.chunk, 0, batch.done + 1);
    batch.wasCutShort = true;
    batch.job.giveBack(rest);
  }

  /** The promise may be that of a task which is still queued, so the worker must have room for it. */
  waiting(id: number): void {
    const batch = this.batches.get(id);
    if (!batch || batch.isWaiting) return;
    batch.isWaiting = true;
    if (!this.scheduler.options.isShared) return;
    this.load--;
    this.scheduler.pump();
  }

  output(job: Assignment, index: number, descriptor: number, bytes: Uint8Array): void {
    this.scheduler.output(job, index, descriptor, bytes);
  }

  message(job: Assignment, open: () => unknown): void {
    (job as Job).sink.message?.(open);
  }

  setConcurrency(count: number): void {
    // All the items of an array exist already, and `Promise.all` would have them all in flight.
    const isBounded = !this.worker.isCaller || [...this.jobs].some((job) => Number.isNaN((job as Job).left));
    this.concurrency = isBounded ? Math.min(count, MAX_CONCURRENCY) : count;
    this.scheduler.pump();
  }

  pong(): void {
    this.deadlines.pong();
  }

  private removeBatch(batch: SentBatch): void {
    batch.stopTimer?.();
    this.batches.delete(batch.id);
    batch.job.batchesInFlight--;
    if (!batch.isWaiting || !this.scheduler.options.isShared) this.load--;
  }

  cancel(batch: SentBatch): void {
    this.deadlines.cancel(batch);
  }

  /** Gives up a batch's running item, failing it with `error` if there is one. The worker goes once its other items end. */
  interrupt(batch: SentBatch, error?: unknown): void {
    const { job } = batch;
    this.scheduler.pause();
    this.removeBatch(batch);
    this.advance({ name: 'doomed' });
    if (this.batches.size > 0 && !error) this.deadlines.endInPlace(batch, noop);
    this.review();
    if (error) {
      this.lastError = error;
      job.failed(batch.head, { error }, now() - batch.since, this.pid);
    } else job.discard(batch.head);
    job.giveBack(batch.rest(1));
    this.scheduler.resume();
  }

  /** Has the worker run the job's teardown and forget it. */
  drop(job: Assignment): Promise<void> | undefined {
    this.readyFor.delete(job);
    this.deadlines.loading.delete(job);
    const isSound = RANKS[this.state.name] <= RANKS.retiring;
    const teardown = this.jobs.delete(job) && isSound ? this.worker.drop(job) : undefined;
    if (!teardown) return undefined;
    this.dropping.add(job);
    this.worker.hold(true);
    return teardown
      .then(() => {
        if (this.state.name === 'gone' && this.state.death) throw diedError(this.state.death, this.pid, []);
      })
      .finally(() => {
        this.dropping.delete(job);
        this.review();
      });
  }

  /** Gives up on the job's teardown, if that is still running. */
  abandon(job: Assignment): void {
    if (!this.dropping.delete(job)) return;
    this.advance({ name: 'doomed' });
    this.review();
  }

  retire(): void {
    this.advance({ name: 'retiring' });
    this.review();
  }

  kill(late?: SentBatch): void {
    if (this.state.name === 'gone') return;
    this.advance({ name: 'killed', late });
    this.worker.hold(true);
    this.worker.kill();
  }

  /** Looks at what should happen to a worker that may have nothing left to do. */
  review(): void {
    if (this.batches.size > 0 || this.dropping.size > 0) return;
    if (this.allowance <= 0) this.advance({ name: 'retiring' });
    if (this.isOpen) this.rest();
    else if (this.state.name === 'retiring') this.finish();
    else if (this.state.name === 'doomed') this.kill();
  }

  private rest(): void {
    const { idleTimeout } = this.scheduler.options;
    this.worker.hold(false);
    if (idleTimeout === undefined || idleTimeout === Number.POSITIVE_INFINITY) return;
    this.idleTimer ??= timers.setTimeout(() => this.batches.size === 0 && this.retire(), idleTimeout).unref();
    this.idleTimer.refresh();
  }

  private finish(): void {
    const { teardowns, options, backend } = this.scheduler;
    // A pool's own teardown comes last, as its setup came first.
    for (const job of [...this.jobs].reverse()) {
      teardowns.add(job, this.drop(job));
      if (this.dropping.size > 0) return;
    }
    if (options.reuses && backend.keep?.(this.worker)) {
      this.advance({ name: 'gone' });
      this.leave(undefined);
      return;
    }
    this.advance({ name: 'ending' });
    this.worker.hold(true);
    this.worker.end();
  }

  ended(ending: Ending): void {
    const { pid, readyFor: ready, state } = this;
    this.advance({ name: 'gone', death: state.name === 'doomed' || state.name === 'killed' ? undefined : ending });
    const batches = [...this.batches.values()];
    for (const batch of batches) this.removeBatch(batch);
    this.scheduler.pause();
    const blockedPast = state.name === 'killed' ? state.late : undefined;
    const error = assignBlame({ ending, pid, batches, ready, hasWorked: this.worker.hasWorked, blockedPast });
    if (!error && ending.words?.error && batches.length === 0) warnOfLateError(pid, ending.words.error);
    this.lastError = error ?? this.lastError;
    this.leave(ending);
    this.scheduler.resume();
  }

  private leave(ending: Ending | undefined): void {
    timers.clearTimeout(this.idleTimer);
    this.scheduler.remove(this, ending);
    this.gone.resolve(ending);
  }
}
