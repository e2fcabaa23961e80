// The caller as a worker, under `processes: 'auto'`. It calls `fn` as `map` would: at once, on the caller's own values.

import { inContext } from '../common/async-context';
import { nextTurn, now, soon, timers } from '../common/clock';
import { ConcurrencyTuner } from '../common/concurrency-tuner';
import { context } from '../common/context';
import { withCalls } from '../common/in-caller';
import type { Invoke } from '../common/invoke';
import { invokerOf } from '../common/invoke';
import { builtin } from '../common/lazy';
import { type AnyFunction, isThenable, noop } from '../common/values';
import { wantedOf } from '../common/wanted';
import { FINAL } from '../wire/frame';
import { NO_LISTENER } from './idle';
import type { CallerWorker, Listener, Order, Program } from './types';

/** How long it may keep the event loop from a signal, a progress bar or other workers. */
const TURN_MS = 5;

/** A batch that has been started. */
interface Running {
  order: Order;
  /** How many of its items have been started, and how many will be. */
  at: number;
  end: number;
  /** Of the items that have ended and have not been reported. */
  values: unknown[];
  durations: number[];
  since: number;
  clock: number;
}

export class Caller implements CallerWorker {
  readonly pid = process.pid;
  readonly hasWorked = true;
  readonly isCaller = true;
  readonly load = noop;
  readonly hold = noop;
  readonly drop = (): undefined => undefined;
  private readonly invoke: Invoke;
  private listener: Listener = NO_LISTENER;
  private orders: Order[] = [];
  private readonly waiting = new Set<Running>();
  private state: 'idle' | 'working' | 'yielding' = 'idle';
  private isHalted = false;
  private lastTurn = now();
  private tuner: ConcurrencyTuner | undefined;
  private isLookDue = false;
  /** The batches that have started and not ended, and the busy time at which the first of them did start. */
  private active = 0;
  private activeSince = 0;
  private pastMs = 0;
  private firstIdleMs: number | undefined;
  /** Since `shareLoop`: the busy time then and at the last turn, the longest between two turns, and the batches ended. */
  private turns = { firstMs: 0, lastMs: 0, longestMs: 0, batches: 0 };

  /** It runs no item after one whose result `isLast`. Unless it `sharesLoop`, synchronous items run without a break. */
  constructor(
    private readonly program: Program,
    private sharesLoop: boolean,
    private readonly isLast?: (value: unknown) => boolean,
  ) {
    this.invoke = invokerOf(program.settings.call, program.parts[0] as AnyFunction, program.parts);
  }

  attach(_id: number, listener: Listener): void {
    this.listener = listener;
  }

  /** A clock that stands still while the event loop is idle. */
  private get busyClock(): number {
    if (this.firstIdleMs === undefined) return now();
    return now() - builtin('perf_hooks').performance.nodeTiming.idleTime + this.firstIdleMs;
  }

  get busyMs(): number {
    return this.pastMs + (this.active > 0 ? this.busyClock - this.activeSince : 0);
  }

  shareLoop(): void {
    this.sharesLoop = true;
    this.turns = { firstMs: this.busyMs, lastMs: this.busyMs, longestMs: 0, batches: 0 };
  }

  get longestTurn(): number {
    const { firstMs, lastMs, longestMs, batches } = this.turns;
    return longestMs > 0 ? (longestMs * batches) / (lastMs - firstMs) : 0;
  }

  /** Call it when the event loop has had a turn. */
  private noteTurn(): void {
    const { turns, busyMs } = this;
    turns.longestMs = Math.max(turns.longestMs, busyMs - turns.lastMs);
    turns.lastMs = busyMs;
    this.lastTurn = now();
  }

  run(order: Order): number {
    this.orders.push(order);
    return order.items.length;
  }

  work(): void {
    if (this.state !== 'idle') return;
    this.state = 'working';
    while (this.orders.length > 0 && !this.mustYield)
      for (const order of this.orders.splice(0)) inContext(order.job.contextOf?.(order.start), () => this.start(order));
    this.state = this.orders.length > 0 ? 'yielding' : 'idle';
    if (this.state === 'idle') return;
    void nextTurn().then(() => {
      this.noteTurn();
      this.state = 'idle';
      this.work();
    });
  }

  private get mustYield(): boolean {
    return this.sharesLoop && now() - this.lastTurn > TURN_MS;
  }

  private start(order: Order): void {
    context.hasRunItems = true;
    if (this.active++ === 0) this.activeSince = this.busyClock;
    const since = now();
    this.goOn({ order, at: 0, end: order.items.length, values: [], durations: [], since, clock: since });
  }

  private runItem(batch: Running): unknown {
    const { invoke } = this;
    const [item, index] = [batch.order.items[batch.at], batch.order.start + batch.at++];
    const snapshot = batch.order.job.snapshots?.get(index);
    if (!snapshot && !context.inCaller) return invoke(item, index);
    const run = (): unknown => (snapshot ? snapshot.within(() => invoke(item, index)) : invoke(item, index));
    return context.inCaller ? withCalls(index, run) : run();
  }

  private goOn(batch: Running): void {
    while (batch.at < batch.end && !this.isHalted) {
      let value: unknown;
      try {
        value = this.runItem(batch);
        if (isThenable(value)) {
          this.await(batch, value);
          return;
        }
      } catch (error) {
        this.fail(batch, error);
        continue;
      }
      this.succeed(batch, value);
    }
    if (--this.active === 0) this.pastMs += this.busyClock - this.activeSince;
    this.turns.batches++;
    this.flush(batch, FINAL);
  }

  private await(batch: Running, promise: PromiseLike<unknown>): void {
    const resume = (take: typeof this.succeed) => (outcome: unknown) => {
      this.waiting.delete(batch);
      take.call(this, batch, outcome);
      this.lookSoon();
      this.goOn(batch);
    };
    Promise.resolve(promise).then(resume(this.succeed), resume(this.fail));
    this.waiting.add(batch);
    this.lookSoon();
  }

  /** Only an item that is still pending after this turn of the event loop is truly waiting. */
  private lookSoon(): void {
    if (this.isLookDue) return;
    this.isLookDue = true;
    timers.setImmediate(() => {
      this.isLookDue = false;
      this.noteTurn();
      if (this.waiting.size > 0) this.startPacing();
      this.tuner?.waiting(this.waiting.size);
      for (const batch of this.waiting) {
        if (batch.at === batch.end) continue;
        batch.end = batch.at;
        this.flush(batch, 0);
        this.listener.returned(batch.order.id);
      }
    });
  }

  private startPacing(): void {
    this.firstIdleMs ??= builtin('perf_hooks').performance.nodeTiming.idleTime;
    if (this.program.settings.paces)
      this.tuner ??= new ConcurrencyTuner((count) => this.listener.setConcurrency(count), true);
  }

  private tick(batch: Running): number {
    const before = batch.clock;
    batch.clock = now();
    if (batch.clock - batch.since > batch.order.budgetMs) batch.end = batch.at;
    return batch.clock - before;
  }

  private succeed(batch: Running, value: unknown): void {
    const { returns, timed } = this.program.settings;
    const ms = this.tick(batch);
    batch.values.push(wantedOf(value, returns));
    if (timed) batch.durations.push(ms);
    if (this.isLast?.(value)) batch.end = batch.at;
  }

  private fail(batch: Running, error: unknown): void {
    const ms = this.tick(batch);
    if (!this.program.settings.continues) batch.end = batch.at;
    this.flush(batch, 0);
    this.listener.report(batch.order.id, { count: 1, failure: { error }, ms, flags: 0 });
  }

  private flush(batch: Running, flags: number): void {
    const { values, durations } = batch;
    if (values.length === 0 && flags === 0) return;
    [batch.values, batch.durations] = [[], []];
    const ms = flags & FINAL ? batch.clock - batch.since : 0;
    this.listener.report(batch.order.id, { count: values.length, values, durations, ms, flags });
  }

  halt(): void {
    this.isHalted = true;
  }

  ping(): void {
    soon(() => this.listener.pong());
  }

  end(): void {
    const { listener } = this;
    this.listener = NO_LISTENER;
    this.isHalted = true;
    this.waiting.clear();
    this.tuner?.waiting(0);
    soon(() => listener.ended({ exitCode: 0, signal: null }));
  }

  /** Code in the caller cannot be stopped: it runs on, and its result is dropped. */
  kill(): void {
    this.end();
  }
}
