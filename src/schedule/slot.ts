// One worker as the scheduler sees it: the batches that it has, their timeouts, and its end.

import { warnOfLateError } from '../backends/idle';
import type { Assignment, Ending, Listener, Report, Worker } from '../backends/types';
import { now, type Timer, timers } from '../common/clock';
import { debug } from '../common/debug';
import { TimeoutError } from '../common/errors';
import { MAX_LANES } from '../common/limits';
import { deferred, noop } from '../common/values';
import { CAREFUL, DIRTY, FINAL, IDLING, SPENT, SUSPECT } from '../wire/frame';
import { assignBlame } from './blame';
import { diedError, setupError } from './deaths';
import { Flight } from './flight';
import type { Job } from './job';
import { type Chunk, partOf } from './queue';
import type { Scheduler } from './scheduler';

/** A worker that does not answer for this long is taken to be in a busy loop. */
const PONG_MS = 500;

let lastBatch = 0;

export class Slot implements Listener {
  readonly flights = new Map<number, Flight>();
  /** The jobs that the worker holds. */
  readonly jobs = new Set<Assignment>();
  readonly gone = deferred<Ending | undefined>();
  /** Lanes in use, and how many it has. */
  load = 0;
  width: number;
  tasks = 0;
  lastError: unknown;
  hasBeenReady = false;
  /** Whether it takes no more batches, and ends once it has none. */
  isRetiring = false;
  /** Whether it must be killed then: an item that timed out or was cancelled is still running in it. */
  private isDoomed = false;
  private isEnding = false;
  private isDirty = false;
  private isAlone = false;
  private blockedPast: Flight | undefined;
  private readonly readyFor = new Set<Assignment>();
  private drops = 0;
  private ending: Ending | undefined;
  private onPong: (() => void)[] = [];
  private idleTimer: Timer | undefined;

  constructor(
    readonly id: number,
    readonly worker: Worker,
    private readonly scheduler: Scheduler,
  ) {
    this.width = scheduler.options.concurrency;
    worker.attach(id, this);
    const { base } = scheduler.options;
    if (!base) return;
    this.jobs.add(base);
    worker.load(base);
  }

  get pid(): number | undefined {
    return this.worker.pid;
  }

  /** How many more items it may be given before it is replaced. */
  get allowance(): number {
    let left = (this.scheduler.options.recycleTasks ?? Number.POSITIVE_INFINITY) - this.tasks;
    for (const flight of left === Number.POSITIVE_INFINITY ? [] : this.flights.values()) left -= flight.left;
    return left;
  }

  accepts(needsAlone: boolean): boolean {
    if (this.isRetiring || (this.isAlone && this.load > 0)) return false;
    return this.load < (needsAlone ? 1 : this.width) && this.allowance > 0;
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
      job.settle({ start: given.start, items: [given.items[0]], failure: { error }, attempts: given.failures });
      job.giveBack(partOf(given, 1));
      this.review();
      return;
    }
    debug?.('items %d to %d go to worker %d', given.start, given.start + count - 1, this.id);
    const flight = new Flight(lastBatch, job, partOf(given, 0, count), isCareful, budgetMs);
    if (count < given.items.length) job.giveBack(partOf(given, count));
    this.flights.set(flight.id, flight);
    this.jobs.add(job);
    this.load++;
    this.isAlone = given.isSuspect;
    job.lanesInUse++;
    this.worker.hold(true);
    job.sink.running?.(flight.index, given.items[0], this);
  }

  ready(job: Assignment): void {
    this.hasBeenReady = true;
    this.readyFor.add(job);
    if (job !== this.scheduler.options.base) (job as Job).startFailures = 0;
  }

  broken(job: Assignment, cause: unknown): void {
    const isBase = job === this.scheduler.options.base;
    this.lastError = setupError(cause);
    this.isRetiring ||= isBase;
    this.isDirty = true;
    for (const flight of [...this.flights.values()]) {
      if (!isBase && flight.job !== job) continue;
      this.land(flight);
      flight.job.abort(this.lastError);
      flight.job.giveBack(flight.rest());
    }
    this.review();
  }

  started(batch: number): void {
    const flight = this.flights.get(batch);
    if (!flight) return;
    flight.hasStarted = true;
    this.startClock(flight);
  }

  report(batch: number, { count, values, durations, failure, ms, flags }: Report): void {
    const flight = this.flights.get(batch);
    if (!flight) return;
    const { job } = flight;
    const part = partOf(flight.chunk, flight.done, flight.done + count);
    flight.done += count;
    flight.ms += ms;
    this.tasks += count;
    this.scheduler.pause();
    if (flags & FINAL) {
      this.isDirty ||= (flags & DIRTY) !== 0;
      this.isRetiring ||= (flags & SPENT) !== 0;
      if (flags & IDLING) job.sink.idling?.();
      this.land(flight);
      job.size.learn(flight.done, flight.ms, flight.wasCutShort || flight.left > 0);
    }
    if (failure) {
      this.lastError = failure.error;
      job.failed(part, failure, ms, this.pid);
    } else if (count > 0) {
      job.settle({
        start: part.start,
        items: part.items,
        values,
        durations,
        ms,
        attempts: part.failures + 1,
        pid: this.pid,
      });
    }
    if (flags & FINAL) {
      job.giveBack(flight.rest());
      this.review();
    } else if (flight.isCareful && flight.left > 0 && this.flights.has(batch)) {
      this.startClock(flight);
      if (job.isCancelled(flight.index)) this.cancel(flight);
      else job.sink.running?.(flight.index, flight.chunk.items[flight.done], this);
    }
    this.scheduler.resume();
  }

  returned(batch: number): void {
    const flight = this.flights.get(batch);
    if (!flight) return;
    const rest = flight.rest(1);
    flight.chunk = partOf(flight.chunk, 0, flight.done + 1);
    flight.wasCutShort = true;
    flight.job.giveBack(rest);
  }

  /** The promise may be that of a task which is still queued, so the lane must not be kept from it. */
  waiting(batch: number): void {
    const flight = this.flights.get(batch);
    if (!flight || flight.isWaiting || !this.scheduler.options.isShared) return;
    flight.isWaiting = true;
    this.load--;
    this.scheduler.pump();
  }

  output(job: Assignment, index: number, descriptor: number, bytes: Uint8Array): void {
    this.scheduler.output(job, index, descriptor, bytes);
  }

  message(job: Assignment, open: () => unknown): void {
    (job as Job).sink.message?.(open);
  }

  lanes(count: number): void {
    this.width = Math.min(count, MAX_LANES);
    this.scheduler.pump();
  }

  pong(): void {
    for (const act of this.onPong.splice(0)) act();
  }

  private land(flight: Flight): void {
    timers.clearTimeout(flight.timer);
    this.flights.delete(flight.id);
    flight.job.lanesInUse--;
    if (!flight.isWaiting) this.load--;
  }

  private startClock(flight: Flight): void {
    const { timeout } = flight.job.program.settings;
    flight.since = now();
    if (timeout === undefined) return;
    const { index } = flight;
    const isStillOn = (): boolean => this.flights.has(flight.id) && flight.index === index;
    const giveUp = (): void => {
      if (isStillOn()) this.interrupt(flight, new TimeoutError(index, timeout));
    };
    timers.clearTimeout(flight.timer);
    // If the caller was busy, the result may be waiting in the pipe: that is read before an immediate runs.
    const expire = (): void => {
      if (!isStillOn()) return;
      // Beside other items, this one may only have been held up by another's busy loop.
      if (this.flights.size > 1) this.ifResponsive(giveUp, flight);
      else giveUp();
    };
    flight.timer = timers.setTimeout(() => timers.setImmediate(expire), timeout);
  }

  private ifResponsive(act: () => void, late: Flight): void {
    let answered = false;
    const kill = (): void => {
      if (answered) return;
      this.blockedPast ??= late;
      this.kill();
    };
    const timer = timers.setTimeout(() => timers.setImmediate(kill), PONG_MS).unref();
    this.onPong.push(() => {
      answered = true;
      timers.clearTimeout(timer);
      act();
    });
    this.worker.ping();
  }

  /** Within its budget the worker may have gone on to the next item already, and killing it would lose that one. */
  cancel(flight: Flight): void {
    const { index } = flight;
    const giveUp = (): void => {
      if (this.flights.has(flight.id) && flight.index === index) this.interrupt(flight);
    };
    if (flight.left === 1) giveUp();
    else timers.setTimeout(() => timers.setImmediate(giveUp), flight.budgetMs + 1).unref();
  }

  /** Gives up a batch's running item, failing it with `error` if there is one. The worker goes once its other items end. */
  interrupt(flight: Flight, error?: unknown): void {
    const { job } = flight;
    this.scheduler.pause();
    this.land(flight);
    this.isDoomed = true;
    this.isRetiring = true;
    if (this.flights.size > 0 && !error) this.ifResponsive(noop, flight);
    this.review();
    if (error) {
      this.lastError = error;
      job.failed(flight.head, { error }, now() - flight.since, this.pid);
    } else job.discard(flight.head);
    job.giveBack(flight.rest(1));
    this.scheduler.resume();
  }

  /** Has the worker run the job's teardown and forget it. */
  drop(job: Assignment): Promise<void> | undefined {
    this.readyFor.delete(job);
    const dropping = this.jobs.delete(job) && !this.isDoomed && !this.ending ? this.worker.drop(job) : undefined;
    if (!dropping) return undefined;
    this.drops++;
    this.worker.hold(true);
    return dropping
      .then(() => {
        if (this.ending && !this.isDoomed) throw diedError(this.ending, this.pid, []);
      })
      .finally(() => {
        this.drops--;
        this.review();
      });
  }

  retire(): void {
    this.isRetiring = true;
    this.review();
  }

  kill(): void {
    this.isRetiring = true;
    this.isDoomed = true;
    this.isEnding = true;
    this.worker.hold(true);
    this.worker.kill();
  }

  /** Looks at what should happen to a worker that may have nothing left to do. */
  review(): void {
    if (this.flights.size > 0 || this.drops > 0 || this.isEnding || this.ending) return;
    const { idleTimeout } = this.scheduler.options;
    if (this.isDoomed) this.kill();
    else if (this.isRetiring || this.allowance <= 0) this.finish();
    else {
      this.worker.hold(false);
      if (idleTimeout === undefined || idleTimeout === Number.POSITIVE_INFINITY) return;
      this.idleTimer ??= timers.setTimeout(() => this.flights.size === 0 && this.retire(), idleTimeout).unref();
      this.idleTimer.refresh();
    }
  }

  private finish(): void {
    this.isRetiring = true;
    // A pool's own teardown comes last, as its setup came first.
    for (const job of [...this.jobs].reverse()) {
      this.scheduler.awaitTeardown(job, this.drop(job));
      if (this.drops > 0) return;
    }
    this.isEnding = true;
    if (this.scheduler.options.reuses && !this.isDirty && this.scheduler.backend.keep?.(this.worker)) {
      this.leave(undefined);
      return;
    }
    this.worker.hold(true);
    this.worker.end();
  }

  ended(ending: Ending): void {
    this.ending = ending;
    this.isRetiring = true;
    const flights = [...this.flights.values()];
    for (const flight of flights) this.land(flight);
    this.scheduler.pause();
    const { pid, readyFor: ready, blockedPast } = this;
    const error = assignBlame({ ending, pid, flights, ready, hasWorked: this.worker.hasWorked, blockedPast });
    if (!error && ending.words?.error && flights.length === 0) warnOfLateError(pid, ending.words.error);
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
