// One function and its items, from the source to their outcomes. Every call, task and command is a job.

import type { AsyncResource } from 'node:async_hooks';
import type { Assignment, Failure, Program, WorkerSource } from '../backends/types';
import { sizeOf } from '../codec/writer';
import { currentContext, inContext } from '../common/async-context';
import { soon, type Timer, timers } from '../common/clock';
import { optionError } from '../common/errors';
import { MAX_HELD_BYTES } from '../common/limits';
import { isThenable } from '../common/values';
import { HEAVY_BYTES } from '../objects/size';
import { BatchSize } from './batch-size';
import { JobKeys, type KeyGate } from './keys';
import { type Chunk, partOf, Queue } from './queue';
import type { RetryPolicy } from './retries';
import { RunningCalls } from './running-calls';
import type { Outcome, Sink } from './sink';
import { HOLE, type Source } from './source';
import { noteSubtask } from './subtasks';

export interface JobOptions {
  /** The most items in a batch. */
  batch?: number;
  retries?: RetryPolicy;
  /** Whether items that were beside a killed one may run again. */
  tolerant?: boolean;
  /** Whether each item is reported as it ends. */
  careful?: boolean;
  key?: (item: unknown) => unknown;
  /** The one worker to run on. */
  worker?: number;
  /** Absent for a job that takes turns with the others. */
  priority?: number;
  /** The most batches in flight, on a pool. */
  capacity?: number;
}

/** What a job needs of its scheduler. */
export interface JobHost {
  readonly backend: WorkerSource;
  readonly keys: KeyGate;
  open: number;
  wake(job: Job): void;
  pause(): void;
  resume(): void;
  tally(outcome: Outcome): void;
  /** Runs a function from `inCaller` for the item at `index`. */
  runFor(job: Job, index: number, run: () => unknown): unknown;
  interrupt(job: Job, index?: number): void;
  halt(job: Job, killAfterMs: number | undefined): void;
}

const MOST_OF_ARRAY = 12_000;
const MOST_OF_ITERABLE = 4096;
/** How far a lazy source is read past items that wait for their key or their retry. */
const MOST_PARKED = 10_000;

let lastId = 0;
let lastAge = 0;

export function nextJobId(): number {
  lastId = (lastId % 0xffff_ffff) + 1;
  return lastId;
}

export class Job implements Assignment {
  readonly id = nextJobId();
  readonly size: BatchSize;
  batchesInFlight = 0;
  /** Workers that have died in a row before they were ready for this job. */
  startFailures = 0;
  /** Items that have been read and have no outcome yet. */
  open = 0;
  isStopped = false;
  /** No item from this index on has been given to a worker. */
  startedUpTo = 0;
  private read = 0;
  private awaited = 0;
  /** No item from here on is started. */
  private limit = Number.POSITIVE_INFINITY;
  private isSealed = false;
  private readonly queue = new Queue();
  private readonly keys: JobKeys;
  /** The heavy items of a lazy source that have no outcome yet. */
  private readonly weights = new Map<number, number>();
  private heldBytes = 0;
  private readonly context = currentContext();
  private readonly ownAge = ++lastAge;
  /** Of the items that were added one by one. */
  private readonly tasks = new Map<number, { age: number; context: AsyncResource | undefined }>();
  private readonly cancelled = new Set<number>();
  private readonly calls = new RunningCalls();
  /** By index, of the items that wait for their retry. */
  private readonly timers = new Map<number, Timer>();

  /** Without a source, items come through `add`, until `seal`. */
  constructor(
    private readonly scheduler: JobHost,
    public program: Program,
    readonly options: JobOptions,
    readonly sink: Sink,
    private readonly source?: Source,
  ) {
    const most = Math.min(options.batch ?? MOST_OF_ARRAY, source?.isArray ? MOST_OF_ARRAY : MOST_OF_ITERABLE);
    this.size = new BatchSize(most, Math.max(scheduler.backend.batchMs ?? 0, program.bytes?.batchMs ?? 0) || undefined);
    // Giving a key up at once could recurse through a long line of dropped items.
    this.keys = new JobKeys(scheduler.keys, source !== undefined, (chunk) =>
      chunk.start >= this.limit ? soon(() => this.giveBack(chunk)) : this.giveBack(chunk),
    );
    if (source?.sizes) source.sizes.measure = (item) => sizeToSend(this.program, item);
  }

  readonly wake = (): void => this.scheduler.wake(this);

  get snapshots(): Source['snapshots'] {
    return this.source?.snapshots;
  }

  get isComplete(): boolean {
    return this.isSealed && this.open === 0;
  }

  /** Whether its source may have more items. */
  get mayRead(): boolean {
    return this.source !== undefined && !this.isSealed;
  }

  /** How many items wait to be run. Not a number if the source does not say. */
  get left(): number {
    const unread = this.isSealed || !this.source ? 0 : (this.source.total ?? Number.NaN) - this.read;
    return this.queue.size + unread;
  }

  /** The index that the next item will get. */
  get nextIndex(): number {
    return this.read;
  }

  add(item: unknown, key?: string): void {
    this.tasks.set(this.read, { age: ++lastAge, context: currentContext() });
    noteSubtask();
    this.count(1);
    this.enqueue(this.read++, item, key);
    this.wake();
  }

  callFor(index: number, run: () => unknown): unknown {
    const outcome = inContext(this.contextOf(index), () => this.scheduler.runFor(this, index, run));
    return this.options.tolerant ? this.calls.add(index, outcome) : outcome;
  }

  contextOf(index: number): AsyncResource | undefined {
    return this.tasks.get(index)?.context ?? this.context;
  }

  seal(): void {
    this.isSealed = true;
    this.wake();
  }

  /** The next items to run, reading the source as far as needed. `capacity` batches can run at once. */
  getSlot(capacity: number): Chunk | undefined {
    if (this.keys.waiting > 0) this.keys.comeBack(this.horizon);
    for (;;) {
      while (this.source && !this.isSealed && this.queue.size === 0 && this.readInContext(this.source, capacity));
      const { first } = this.queue;
      if (!first) return undefined;
      if (this.cancelled.has(first.start)) this.discard(this.queue.take(1));
      else return first.start < this.horizon ? first : this.giveKeysUp();
    }
  }

  private get horizon(): number {
    return this.sink.horizon?.() ?? Number.POSITIVE_INFINITY;
  }

  /** No queued item may start for now. */
  private giveKeysUp(): undefined {
    for (const chunk of this.keys.isEmpty ? [] : this.queue.cut(0))
      for (let at = 0; at < chunk.items.length; at++) {
        const one = partOf(chunk, at, at + 1);
        if (!this.keys.stepAside(one)) this.queue.put(one);
      }
  }

  /** When the first queued item was given, as a count over all jobs. */
  get age(): number | undefined {
    const { first } = this.queue;
    return first && first.start < this.horizon ? this.ageOf(first.start) : undefined;
  }

  ageOf(index: number): number {
    return this.tasks.get(index)?.age ?? this.ownAge;
  }

  take(capacity: number, most: number): Chunk {
    const { left } = this;
    const chunk = this.queue.take(
      Math.min(
        most,
        this.horizon - (this.queue.first?.start ?? 0),
        this.size.next(left >= 0 ? left : undefined, capacity),
      ),
    );
    const at =
      this.cancelled.size > 0 ? chunk.items.findIndex((_, offset) => this.cancelled.has(chunk.start + offset)) : -1;
    if (at < 0) return chunk;
    this.queue.put(partOf(chunk, at));
    return partOf(chunk, 0, at);
  }

  private readInContext(source: Source, capacity: number): boolean {
    return inContext(this.context, () => this.readSome(source, capacity));
  }

  /** Gives whether it is worth reading again. */
  private readSome(source: Source, capacity: number): boolean {
    const isBlocked = this.awaited >= (this.options.key ? 1 : Math.max(16, 2 * capacity));
    const isFull =
      this.keys.waiting + this.timers.size >= MOST_PARKED ||
      (this.heldBytes > MAX_HELD_BYTES && this.open >= 2 * capacity);
    if (isBlocked || (!source.isArray && isFull)) return false;
    const left = source.total === undefined ? undefined : Math.max(1, source.total - this.read);
    const room = Math.min(this.sink.room?.(this.read) ?? Number.POSITIVE_INFINITY, this.horizon - this.read);
    // With keys, an item behind a promise must not be looked at before it. A stored result may be large.
    const wanted = (this.options.key && source.needsLook) || this.sink.stored ? 1 : this.size.next(left, capacity);
    const most = Math.min(wanted, Math.ceil(room / Math.min(capacity, 2)));
    const items = most > 0 ? source.read(most, this.wake) : [];
    const start = this.read;
    this.read += items.length;
    this.count(items.length);
    if (source.needsLook || this.options.key || this.sink.stored) {
      for (let at = 0; at < items.length; at++) this.admit(start + at, items[at]);
    } else this.queue.put({ start, items, failures: 0, isSuspect: false });
    if (source.isDone && !this.isSealed) {
      this.isSealed = true;
      if (source.failure) this.sink.sourceFailed?.(source.failure.error, this.read);
    }
    return items.length > 0;
  }

  private admit(index: number, item: unknown): void {
    const outcome: Outcome = { start: index, items: [item], attempts: 0 };
    if (index >= this.limit) this.count(-1);
    else if (item === HOLE) this.settle({ ...outcome, items: [undefined], values: [undefined], isHole: true });
    else if (isThenable(item)) this.admitLater(outcome, item);
    else {
      try {
        const stored = this.sink.stored && this.asYielded(index, () => this.sink.stored?.(item, index));
        const { key } = this.options;
        if (stored) this.settle({ ...outcome, values: [stored.value], bytes: stored.bytes });
        else this.enqueue(index, item, key && keyText(this.asYielded(index, () => key(item))));
      } catch (error) {
        this.settle({ ...outcome, failure: { error } });
      }
    }
  }

  private asYielded<T>(index: number, look: () => T): T {
    const snapshot = this.snapshots?.get(index);
    return snapshot ? snapshot.within(look) : look();
  }

  private admitLater(outcome: Outcome, promise: PromiseLike<unknown>): void {
    this.awaited++;
    Promise.resolve(promise)
      .then(
        (item) => this.admit(outcome.start, item),
        (error) => this.settle({ ...outcome, failure: { error } }),
      )
      .then(() => {
        this.awaited--;
        this.wake();
      });
  }

  private enqueue(index: number, item: unknown, key: string | undefined): void {
    const chunk = { start: index, items: [item], failures: 0, isSuspect: false };
    const weight = this.source?.sizes?.estimate(item) ?? 0;
    if (weight > HEAVY_BYTES) {
      this.weights.set(index, weight);
      this.heldBytes += weight;
    }
    if (key === undefined) this.queue.put(chunk);
    else this.keys.enter(chunk, key);
  }

  /** Takes back items that did not run, or may run again. */
  giveBack(chunk: Chunk): void {
    const calls = this.calls.over(chunk, this.program.settings.timeout);
    if (calls) {
      void calls.then(() => this.giveBack(chunk));
      return;
    }
    this.queue.put(chunk);
    if (chunk.start + chunk.items.length > this.limit) for (const cut of this.queue.cut(this.limit)) this.discard(cut);
    this.wake();
  }

  /** One item has failed. It is tried again if the job's retries allow. */
  failed(chunk: Chunk, failure: Failure, ms: number, pid: number | undefined, ranInCaller?: boolean): void {
    const attempts = chunk.failures + 1;
    const outcome: Outcome = {
      start: chunk.start,
      items: chunk.items,
      failure,
      durations: [ms],
      attempts,
      pid,
      ranInCaller,
    };
    let delay: number | undefined;
    try {
      const isWanted = chunk.start < this.limit && !this.cancelled.has(chunk.start);
      const decide = (): number | undefined => this.options.retries?.(failure.error, attempts);
      delay = isWanted ? inContext(this.contextOf(chunk.start), decide) : undefined;
    } catch (thrown) {
      outcome.failure = { error: thrown };
    }
    if (delay === undefined) {
      this.settle(outcome);
      return;
    }
    this.sink.running?.(chunk.start, chunk.items[0], undefined);
    const again = { ...chunk, failures: attempts };
    if (delay === 0) {
      this.giveBack(again);
      return;
    }
    const timer = timers.setTimeout(() => {
      this.timers.delete(again.start);
      this.giveBack(again);
    }, delay);
    this.timers.set(again.start, timer);
  }

  settle(outcome: Outcome): void {
    if (this.cancelled.has(outcome.start)) {
      this.discard(outcome);
      return;
    }
    this.count(-outcome.items.length);
    this.scheduler.tally(outcome);
    this.scheduler.pause();
    inContext(this.contextOf(outcome.start), () => this.sink.take(outcome));
    this.release(outcome);
    this.scheduler.resume();
  }

  /** Forgets items that will get no outcome. */
  discard(chunk: Pick<Chunk, 'start' | 'items'>): void {
    let uncounted = 0;
    for (let at = 0; this.cancelled.size > 0 && at < chunk.items.length; at++) {
      if (this.cancelled.delete(chunk.start + at)) uncounted++;
    }
    this.count(uncounted - chunk.items.length);
    this.release(chunk);
  }

  private release({ start, items }: Pick<Chunk, 'start' | 'items'>): void {
    for (let index = start; this.snapshots?.size && index < start + items.length; index++) this.snapshots.delete(index);
    for (let index = start; this.tasks.size > 0 && index < start + items.length; index++) this.tasks.delete(index);
    for (let index = start; this.weights.size > 0 && index < start + items.length; index++) {
      this.heldBytes -= this.weights.get(index) ?? 0;
      this.weights.delete(index);
    }
    for (let index = start; !this.keys.isEmpty && index < start + items.length; index++) this.keys.leave(index);
  }

  private count(change: number): void {
    this.open += change;
    this.scheduler.open += change;
  }

  isCancelled(index: number): boolean {
    return this.cancelled.has(index);
  }

  /** Takes back one item of a careful job, ending it if it is running. It gets no outcome. */
  cancel(index: number): void {
    this.cancelled.add(index);
    this.count(-1);
    this.dropRetry(index);
    this.scheduler.interrupt(this, index);
    this.getSlot(1);
    this.wake();
  }

  private dropRetry(start: number): void {
    timers.clearTimeout(this.timers.get(start));
    if (this.timers.delete(start)) this.discard({ start, items: [undefined] });
  }

  /** Starts no item from `index` on, and closes the source. Gives what closing gave. */
  cutOff(index: number): unknown {
    this.limit = Math.min(this.limit, index);
    this.isSealed = true;
    for (const waiting of this.timers.keys()) if (waiting >= index) this.dropRetry(waiting);
    this.keys.comeBack(Number.POSITIVE_INFINITY);
    for (const chunk of this.queue.cut(index)) this.discard(chunk);
    const closing = inContext(this.context, () => this.source?.close());
    this.wake();
    return closing;
  }

  /** Starts nothing more. Running items may finish, or are ended after `killAfterMs`. */
  stop(killAfterMs?: number): unknown {
    const wasStopped = this.isStopped;
    this.isStopped = true;
    this.scheduler.halt(this, killAfterMs);
    return wasStopped ? undefined : this.cutOff(0);
  }

  /** The job cannot go on. */
  abort(error: unknown): void {
    if (this.isStopped) return;
    this.sink.end({ error });
    this.stop();
  }
}

/** The bytes that an item takes to send. Nothing if it cannot be sent, which sending it will report. */
function sizeToSend({ transfer }: Program, item: unknown): number | undefined {
  const encoder = transfer?.encoder(false, false, true);
  try {
    encoder?.add(item);
  } catch {
    return undefined;
  }
  return encoder && sizeOf(encoder.out.finish());
}

export function keyText(key: unknown): string | undefined {
  if (key === undefined || key === null) return undefined;
  if (/string|number|bigint|boolean/.test(typeof key)) return String(key);
  throw optionError(`\`key\` must be a string, not ${typeof key}. Use a field that identifies it, such as its id.`);
}
