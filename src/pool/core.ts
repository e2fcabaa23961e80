// A pool's scheduler, and the waiting on it: for room, for quiet, for the end.

import type { Backend, Ending } from '../backends/types';
import { currentContext, inContext } from '../common/async-context';
import { soon, timers } from '../common/clock';
import { everyCore } from '../common/cores';
import { optionError, PoolClosedError } from '../common/errors';
import { Fifo } from '../common/fifo';
import { onAbort } from '../common/follow';
import { print } from '../common/print';
import { type Deferred, deferred } from '../common/values';
import type { Host } from '../iterable/start';
import type { AnyOptions } from '../options/types';
import { programFor } from '../program/prepare';
import { backendFor, workerPolicyFor } from '../program/workers';
import { nextJobId } from '../schedule/job';
import { Scheduler } from '../schedule/scheduler';
import type { Slot } from '../schedule/slot';
import { type PoolWorker, viewOf } from './worker-view';

const IDLE_TIMEOUT_MS = 10_000;

/** How a worker ended. */
export interface WorkerExit extends PoolWorker {
  readonly exitCode: number | null;
  readonly signal: NodeJS.Signals | null;
}

export class PoolCore implements Host {
  readonly backend: Backend;
  readonly scheduler: Scheduler;
  /** By worker id, so that it outlasts a worker that died of it. */
  readonly lastErrors = new Map<number, unknown>();
  private readonly context = currentContext();
  private closing: Promise<void> | undefined;
  private readonly wantRoom = new Fifo<Deferred<void>>();
  private readonly wantQuiet: Deferred<void>[] = [];
  private isHandingOut = false;
  private readonly stopListening: (() => void) | undefined;

  constructor(
    readonly options: AnyOptions,
    private readonly emit: (event: string, detail: unknown) => void,
    private readonly hears: (event: string) => boolean,
  ) {
    options.signal?.throwIfAborted();
    const backend = backendFor(options, true);
    this.backend = backend;
    if (backend.name === 'cluster')
      throw optionError('A Pool cannot use a cluster as its `backend`. Pass that to forkoff() itself.');
    const { setup, teardown, output, warnings, idleTimeout = IDLE_TIMEOUT_MS } = options;
    const purpose = { call: 'spread', returns: 'nothing', isBase: true, isPooled: true } as const;
    const program = (setup || teardown) && programFor({}, { setup, teardown, output, warnings }, backend, purpose);
    const policy = workerPolicyFor(options, options.processes ?? everyCore());
    this.scheduler = new Scheduler(
      backend,
      { ...policy, fresh: true, isShared: true, idleTimeout, base: program && { id: nextJobId(), program } },
      {
        spawned: (slot) => this.announce('spawn', viewOf(slot, this)),
        removed: (slot, ending) => this.removed(slot, ending),
        changed: () => this.changed(),
        output: print,
      },
    );
    this.stopListening = options.signal && onAbort(options.signal, () => void this.kill(options.signal?.reason));
  }

  /** Listeners run apart from the scheduler, so that one which throws or submits cannot disturb it. */
  announce(event: string, detail: unknown): void {
    if (!this.hears(event)) return;
    // A task ends in its own context. A worker's events belong to no request.
    soon(() => inContext(event === 'task' ? undefined : this.context, () => this.emit(event, detail)));
  }

  private removed(slot: Slot, ending: Ending | undefined): void {
    if (slot.lastError !== undefined) this.lastErrors.set(slot.id, slot.lastError);
    const view = viewOf(slot, this);
    const { id, pid, tasks, lastError, restart } = view;
    const { exitCode = null, signal = null } = ending ?? {};
    this.announce('exit', {
      id,
      pid,
      state: 'ending',
      tasks,
      lastError,
      restart,
      exitCode,
      signal,
    } satisfies WorkerExit);
  }

  get running(): number {
    let running = 0;
    for (const slot of this.scheduler.slots) running += slot.batches.size;
    return running;
  }

  get queued(): number {
    return Math.max(0, this.scheduler.open - this.running);
  }

  /** Whether one more task would start at once, or have a place in the queue. */
  fits(key?: string, worker?: number): boolean {
    const { maxQueue } = this.options;
    if (maxQueue === undefined || this.queued < maxQueue) return true;
    return this.scheduler.canStart(worker) && !(key !== undefined && this.scheduler.keys.isHeld(key));
  }

  get isClosed(): boolean {
    return this.closing !== undefined;
  }

  checkOpen(): void {
    if (this.closing)
      throw new PoolClosedError('The pool is closed. Make a new one, or close it only after its last task.');
  }

  async ready(): Promise<void> {
    this.checkOpen();
    if (this.options.maxQueue === undefined) return;
    const turn = deferred();
    this.wantRoom.push(turn);
    this.changed();
    return turn.promise;
  }

  idle(): Promise<void> {
    const turn = deferred();
    this.wantQuiet.push(turn);
    this.changed();
    return turn.promise;
  }

  private changed(): void {
    if (
      this.wantQuiet.length > 0 &&
      this.scheduler.open === 0 &&
      ![...this.scheduler.jobs].some((job) => job.mayRead)
    ) {
      for (const turn of this.wantQuiet.splice(0)) turn.resolve();
    }
    if (this.wantRoom.size === 0 || this.isHandingOut || !this.fits()) return;
    // One place goes to one waiter, who gets a turn to take it before the next is asked.
    this.wantRoom.shift()?.resolve();
    this.isHandingOut = true;
    timers.setImmediate(() => {
      this.isHandingOut = false;
      this.changed();
    });
  }

  close(timeout?: number): Promise<void> {
    this.closing ??= this.drain();
    const timer =
      timeout !== undefined && Number.isFinite(timeout) ? timers.setTimeout(() => this.kill(), timeout) : undefined;
    return this.closing.finally(() => timers.clearTimeout(timer));
  }

  private async drain(): Promise<void> {
    const { scheduler } = this;
    const closed = new PoolClosedError('The pool was closed while this waited for room in it.');
    for (const turn of this.wantRoom.takeAll()) turn.reject(closed);
    await this.idle();
    this.stopListening?.();
    for (const job of [...scheduler.jobs]) job.seal();
    const gone = [...scheduler.slots].map((slot) => slot.gone.promise);
    scheduler.retireAll();
    await Promise.all(gone);
    if (scheduler.options.base) scheduler.unfollow(scheduler.options.base);
    const failure = scheduler.options.base && (await scheduler.teardowns.over(scheduler.options.base));
    if (failure) throw failure.error;
  }

  kill(reason: unknown = new PoolClosedError('The pool was killed before this task had finished.')): Promise<void> {
    const { scheduler } = this;
    scheduler.pause();
    const closing = this.close();
    for (const job of [...scheduler.jobs]) job.abort(reason);
    for (const slot of [...scheduler.slots]) slot.kill();
    scheduler.resume();
    return closing;
  }
}
