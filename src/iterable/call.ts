// One call over items: it takes outcomes from the scheduler, applies the options that act in the caller, and
// passes them to a consumer. Each public call is a consumer.

import type { Program } from '../backends/types';
import { openCheckpoint } from '../checkpoint/open';
import type { CheckpointStore } from '../checkpoint/store';
import { warn } from '../common/debug';
import { addItemFrame } from '../common/error-frames';
import { TooManyFailuresError } from '../common/errors';
import { onAbort } from '../common/follow';
import { MAX_HELD_BYTES } from '../common/limits';
import { print } from '../common/print';
import { codeOf, deferred, messageOf } from '../common/values';
import { Bar, type BarStyle } from '../display/bar';
import { OrderedOutput } from '../display/ordered-output';
import { type AnyOptions, isMerging } from '../options/types';
import type { ResultNeeds } from '../program/call';
import { forkOffer } from '../program/fork-offer';
import { jobOptionsFor, openResultFolder } from '../program/prepare';
import { Job } from '../schedule/job';
import type { Mover } from '../schedule/mover';
import { Reorder } from '../schedule/reorder';
import type { Outcome, Sink } from '../schedule/sink';
import { type Progress, watchFailures } from '../schedule/stop-rules';
import type { Auto } from './auto';
import { Merging } from './merging';
import { type Request, type Started, start } from './start';
import type { Window } from './window';

/** After a `break` or an early answer, running items have this long to finish. */
const GRACE_MS = 1000;
/** The most errors kept for a `TooManyFailuresError`. */
const MOST_ERRORS = 10_000;

const MANY_QUEUED = 10;

export interface Consumer extends ResultNeeds {
  /** Whether it takes outcomes in input order. It is asked once the options are known. */
  isOrdered?(options: AnyOptions, isArray: boolean): boolean;
  /** Whether a failure waits for the items before it, as in a loop. Only for an ordered consumer. */
  failsInOrder?: boolean;
  /** Sees each outcome as it comes, before any reordering. */
  glance?(outcome: Outcome, call: Call): void;
  take(outcome: Outcome, call: Call): void;
  /** Whether `take` reads the item that gave this result. */
  needsItem?(value: unknown): boolean;
  /** Bounds how far the source is read past what the consumer has used. */
  window?: Window;
  /** Whether the consumer is waiting for results. */
  isHungry?(): boolean;
  barStyle?: BarStyle;
  /** Whether it may use results after the call has settled. It then calls `lookForSharedState` itself. */
  outlastsCall?: boolean;
}

export class Call implements Sink {
  private readonly ending = deferred();
  readonly done = this.ending.promise;
  readonly stored: Sink['stored'];
  private readonly options: AnyOptions;
  private readonly continues: boolean;
  private readonly isLazy: boolean;
  private readonly isCollection: boolean;
  private readonly progress: Progress;
  private readonly errors: unknown[] = [];
  private readonly cleanups: (() => void)[] = [];
  private readonly reorder: Reorder | undefined;
  private readonly watch: ReturnType<typeof watchFailures> | undefined;
  private job: Job | undefined;
  private merging: Merging | undefined;
  private mover: Mover | undefined;
  private stopListening: (() => void) | undefined;
  private bar: Bar | undefined;
  private ordered: OrderedOutput | undefined;
  private checkpoint: CheckpointStore | undefined;
  /** A failure that rejects the call once everything else has ended. */
  private lateFailure: { error: unknown } | undefined;
  private pending = 0;
  private hasEnded = false;
  private isSettled = false;
  private hasToldOfIdling = false;

  /** Throws if the input is bad. */
  constructor(
    request: Request,
    private readonly consumer: Consumer,
  ) {
    const started = start(request, consumer);
    const { options, source, program } = started;
    this.options = options;
    this.continues = started.continues;
    this.isLazy = !source.isArray;
    this.isCollection = source.total !== undefined;
    this.progress = { done: 0, failed: 0, total: source.total ?? options.total };
    this.watch = options.stopWhen && watchFailures(options.stopWhen);
    if (consumer.isOrdered?.(options, source.isArray)) this.reorder = new Reorder((outcome) => this.deliver(outcome));
    if (options.checkpoint) this.stored = (item, index) => this.findStored(item, index);
    const giveUp = (error: unknown): void => {
      void source.close();
      if (!options.pool) started.scheduler.retireAll();
      this.fail(error);
    };
    const launch = (checkpoint: CheckpointStore | undefined): void => {
      this.checkpoint = checkpoint;
      options.signal?.throwIfAborted();
      // A stream may have been closed while its checkpoint was being locked.
      if (this.isSettled) {
        checkpoint?.close();
        if (!options.pool) started.scheduler.retireAll();
      } else if (program) this.launch(started, program);
      else this.end();
    };
    try {
      const opened =
        program && options.checkpoint ? openCheckpoint(options.checkpoint, program, () => this.isSettled) : undefined;
      if (opened instanceof Promise) opened.then(launch).catch(giveUp);
      else launch(opened);
    } catch (error) {
      giveUp(error);
    }
  }

  private launch({ scheduler, source, continues, auto }: Started, program: Program): void {
    const { options } = this;
    const { signal, processes, concurrency = 1, pool } = options;
    if (program.writes?.merges || program.bytes || (auto && isMerging(options))) {
      const { isLast } = this.consumer;
      this.merging = new Merging({
        continues,
        isLast,
        isOver: () => this.isSettled,
        pass: (each) => this.accept(each),
      });
    }
    if (!auto) this.prepare(program);
    if (options.output === 'ordered') this.ordered = new OrderedOutput((...printed) => this.print(...printed));
    if (options.progress === true) this.bar = new Bar(this.progress, this.consumer.barStyle);
    this.consumer.window?.fit(scheduler.options.size * scheduler.options.concurrency);
    const base = jobOptionsFor(options);
    const key = options.key as ((item: unknown) => unknown) | undefined;
    const capacity = pool && processes && concurrency !== 'auto' ? processes * concurrency : undefined;
    this.job = new Job(
      scheduler,
      program,
      { ...base, tolerant: base.tolerant || continues, key, capacity },
      this,
      source,
    );
    if (auto) this.follow(auto, this.job);
    this.stopListening = signal && onAbort(signal, this.abort);
    scheduler.add(this.job);
  }

  /** Gets ready for the results of workers that have this program. */
  private prepare(program: Program): void {
    this.merging?.expect(program);
    this.cleanups.push(openResultFolder(program, this.options));
  }

  private follow(auto: Auto, job: Job): void {
    this.mover = auto.mover;
    this.mover.follow(job);
    auto.call = {
      moved: (program) => {
        this.prepare(program);
        this.consumer.window?.fit(auto.mover.scheduler.options.size);
        job.program.writes?.end();
        job.program = program;
      },
      merged: () => this.merging?.next ?? 0,
    };
  }

  takesOver(error: unknown, index?: number): boolean {
    return this.mover?.takesOver(error, index) === true;
  }

  /** Items and teardowns may still be running when the call has settled, and the signal ends those too. */
  private readonly abort = (): void => {
    this.settle({ error: this.options.signal?.reason });
    void this.job?.stop(0);
  };

  released(): void {
    this.stopListening?.();
    this.checkpoint?.close();
  }

  private findStored(item: unknown, index: number): ReturnType<CheckpointStore['find']> {
    try {
      return this.checkpoint?.find(item, index);
    } catch (error) {
      // A stale checkpoint is no fault of the item that showed it.
      if (codeOf(error) === 'ERR_FORKOFF_OPTION') this.fail(error);
      throw error;
    }
  }

  room(read: number): number {
    return this.consumer.window?.room(read, this.consumer.isHungry?.() ?? true) ?? Number.POSITIVE_INFINITY;
  }

  horizon(): number {
    const { consumer, mover, merging, ordered } = this;
    const none = Number.POSITIVE_INFINITY;
    // While too much waits for its turn, only the item that it waits for may start.
    const turnOf = (line: Merging | OrderedOutput | undefined): number =>
      line && line.heldBytes > MAX_HELD_BYTES ? line.next + 1 : none;
    return Math.min(consumer.window?.horizon ?? none, mover?.horizon ?? none, turnOf(merging), turnOf(ordered));
  }

  idling(): void {
    const left = this.job?.left ?? 0;
    if (this.hasToldOfIdling || left < MANY_QUEUED || (Number.isNaN(left) && this.options.key)) return;
    this.hasToldOfIdling = true;
    warn(
      `The workers mostly wait, one item at a time, while ${Number.isNaN(left) ? 'more' : left} items are queued.\n` +
        `Pass { concurrency: 'auto' }${this.options.pool ? ' to the pool' : ''} to run more at once, as Promise.all does, or { concurrency: 1 } to keep this limit.`,
      'FORKOFF_MOSTLY_WAITING',
    );
  }

  /** Tells the scheduler that the consumer has room again. */
  wake(): void {
    this.job?.wake();
  }

  /** The items from `index` on cannot change the answer. */
  cutOff(index: number): void {
    this.job?.cutOff(index);
  }

  output(index: number, descriptor: number, bytes: Uint8Array): void {
    if (this.ordered) this.ordered.add(index, descriptor, bytes);
    else this.print(descriptor, bytes);
  }

  private print(descriptor: number, bytes: Uint8Array): void {
    if (this.bar) this.bar.print(descriptor, bytes);
    else print(descriptor, bytes);
  }

  take(outcome: Outcome): void {
    try {
      // A result that comes after the call has failed is still worth keeping for the next run.
      if (outcome.attempts > 0) this.checkpoint?.record(outcome);
      if (this.isSettled) return;
      if (outcome.failure && outcome.attempts > 0) addItemFrame(outcome.failure.error, outcome.start);
      this.consumer.window?.hold(outcome.bytes);
      this.mover?.count(outcome);
      if (this.merging && outcome.failure && !this.continues) this.cutOff(outcome.start);
      if (this.merging) this.merging.put(outcome);
      else this.accept(outcome);
    } catch (error) {
      this.fail(error);
    }
  }

  private accept(outcome: Outcome): void {
    this.ordered?.ended(outcome);
    this.count(outcome);
    if (outcome.failure) this.takeFailure(outcome, outcome.failure.error);
    else this.pass(outcome);
  }

  private count({ items, failure }: Outcome): void {
    const { progress, errors } = this;
    progress.done += items.length;
    if (failure) progress.failed++;
    if (typeof this.options.progress === 'function') this.options.progress({ ...progress });
    if (!this.watch) return;
    if (failure && errors.length < MOST_ERRORS) errors.push(failure.error);
    const rule = this.watch(items.length, failure ? 1 : 0, progress);
    if (rule === undefined) return;
    const message = `${progress.failed} of ${progress.done} items failed, which meets \`stopWhen\` (${rule}). The first: ${messageOf(errors[0])}`;
    throw new TooManyFailuresError(message, errors);
  }

  private takeFailure(outcome: Outcome, error: unknown): void {
    const { fallback } = this.options;
    if (fallback) {
      const standIn = fallback(error, outcome.items[0], outcome.start);
      this.after(standIn, (value) => this.pass({ ...outcome, failure: undefined, values: [value] }));
    } else if (this.consumer.acceptsFailures) this.pass(outcome);
    else if (this.continues) {
      // `stopWhen` lets the other items run, but there is no answer without this one.
      this.lateFailure ??= outcome.failure;
      this.pass({ ...outcome, failure: undefined, values: [undefined], isHole: true });
    } else if (this.consumer.failsInOrder && this.reorder) {
      this.reorder.put(outcome);
      this.cutOff(outcome.start);
    } else throw error;
  }

  /** Keeps the call open until `value` has settled and `use` has had it. */
  after(value: unknown, use: (value: unknown) => void): void {
    this.pending++;
    Promise.resolve(value)
      .then((settled) => this.isSettled || use(settled))
      .catch((error) => this.fail(error))
      .then(() => {
        this.pending--;
        if (this.hasEnded) this.end();
        else this.wake();
      });
  }

  private pass(outcome: Outcome): void {
    if (!outcome.failure) this.consumer.glance?.(outcome, this);
    if (this.reorder)
      this.reorder.put(this.isLazy && outcome.start !== this.reorder.next ? this.lighten(outcome) : outcome);
    else this.deliver(outcome);
  }

  /** An outcome that must wait for its turn lets go of the items that its consumer will not need. */
  private lighten(outcome: Outcome): Outcome {
    const { needsItem } = this.consumer;
    const items = outcome.items.map((item, at) => (needsItem?.(outcome.values?.[at]) ? item : undefined));
    return { ...outcome, items };
  }

  private deliver(outcome: Outcome): void {
    if (this.isSettled) return;
    this.consumer.window?.give(outcome.items.length, outcome.bytes);
    if (outcome.failure && !this.consumer.acceptsFailures) this.fail(outcome.failure.error);
    else this.consumer.take(outcome, this);
  }

  sourceFailed(error: unknown): void {
    if (this.consumer.failsInOrder) this.lateFailure ??= { error };
    else this.fail(error);
  }

  end(failure?: { error: unknown }): void {
    this.hasEnded = true;
    if (failure || this.pending === 0) this.settle(failure ?? this.lateFailure);
  }

  /** Rejects at once. Running items may finish. */
  fail(error: unknown): void {
    if (this.isSettled) return;
    this.settle({ error });
    if (this.job) void this.job.stop();
    else this.checkpoint?.close();
  }

  /** Ends the call early, with what the consumer has. Resolves when the source has closed. */
  async stop(): Promise<void> {
    if (this.isSettled) return;
    this.settle(this.hasSkipped ? this.lateFailure : undefined);
    await this.job?.stop(GRACE_MS);
  }

  /** Call it when neither the items nor the consumer have more to do. */
  lookForSharedState(): void {
    this.job?.program.sharedState?.look();
    this.merging?.leave();
  }

  /** Whether a failed item was passed over, so that an early answer might have been another. */
  private get hasSkipped(): boolean {
    return this.progress.failed > 0 && this.continues;
  }

  private settle(failure: { error: unknown } | undefined): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.ordered?.flush();
    this.bar?.close();
    for (const cleanup of this.cleanups) cleanup();
    const program = this.job?.program;
    program?.writes?.end();
    if (!this.consumer.outlastsCall) this.lookForSharedState();
    this.mover?.end();
    const shouldWarn = !failure && !this.mover && this.options.warnings !== false;
    // A fork copies the items of any other source too.
    const offer = (kind: string): string => (kind === 'items' && !this.isCollection ? '' : forkOffer(this.options));
    program?.costs?.report(program.plan?.variables ?? [], shouldWarn, offer);
    if (failure) this.ending.reject(failure.error);
    else this.ending.resolve();
  }
}
