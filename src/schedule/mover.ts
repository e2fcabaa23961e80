// `processes: 'auto'`: moves a job from the caller to workers when that pays, and back if it turns out not to.
//
// The caller is one more worker of the scheduler. This only says which workers there are, and holds items back while
// the one kind hands over to the other.

import type { Backend, CallerWorker, WorkerSource } from '../backends/types';
import { now, type Timer, timers } from '../common/clock';
import { debug } from '../common/debug';
import type { Job } from './job';
import type { MoveCosts, MoveEstimate } from './move-costs';
import { Scheduler } from './scheduler';
import type { Outcome } from './sink';
import type { WorkerPolicy } from './worker-policy';

/** Items in flight may be waiting for items that have not started, so the wait for them is given up. */
const LEAST_DRAIN_MS = 500;
/** After such a wait in vain, the caller works this many times as long before it waits again. */
const WORK_PER_WAIT = 10;
/** Workers are judged over spans of at least this long. */
const LEAST_TRIAL_MS = 250;
/** They must be slower than the caller by this factor to lose the job. */
const TOO_SLOW = 1.25;
/** While the caller runs an item it cannot hand out batches, so each worker holds enough to outlast that. */
const [LEAST_RESERVE, MOST_RESERVE] = [3, 32];

export interface MoverHost {
  /** Whether the caller may go on taking items beside the workers. */
  readonly isBeside: boolean;
  /** How many items the user expects. */
  readonly total?: number;
  /** Those of the caller alone. */
  readonly policy: WorkerPolicy;
  newCaller(): CallerWorker;
  newCosts(): Pick<MoveCosts, 'weigh' | 'last'>;
  /** Gives the workers' back end and how they are kept. May throw. */
  workers(): [Backend, WorkerPolicy];
  /** Gives a promise if the snapshot had better wait for what the items have left running. */
  settled?(): Promise<void> | undefined;
  /** Takes the snapshot, and gives the job a program that workers can run. May throw. */
  capture(backend: Backend): void;
  /** The job has come back, or is over. */
  workersAreDone?(): void;
  /** The index before which all writes have been applied in the caller. */
  merged(): number;
  /** Whether another kind of worker may do, since these could not be had. */
  hasOtherWorkers?(error: unknown): boolean;
  /** Workers cannot run the job. `ranAhead`: they have run items that come after the one which they cannot. */
  stayed(error: unknown, ranAhead?: boolean): void;
}

type Phase =
  /** `workersMs` is what an item took in workers that have lost the job. `notBeforeMs` is of the caller's busy time. */
  | {
      name: 'in the caller';
      costs: ReturnType<MoverHost['newCosts']>;
      done: number;
      workersMs?: number;
      notBeforeMs?: number;
    }
  /** No item starts until those in flight have ended. */
  | { name: 'leaving'; verdict: MoveEstimate; timer: Timer }
  /** They have, but what they started has not. */
  | { name: 'settling' }
  | { name: 'in workers'; verdict: MoveEstimate; span?: { since: number; done: number; isWarm: boolean } }
  /** Workers finish the items before `limit`. With `failure`, they cannot run those from there on. */
  | { name: 'returning'; limit: number; workersMs?: number; failure?: { error: unknown; ranAhead?: boolean } }
  | { name: 'staying' };

export class Mover {
  readonly scheduler: Scheduler;
  private phase: Phase;
  private job: Job | undefined;
  private caller: CallerWorker | undefined;
  private remote: Backend | undefined;
  /** That of the last workers, which may outlast `remote`. */
  private keepWorker: Backend['keep'];
  /** Whether any item has ended in the present workers. */
  private haveWorked = false;
  /** How many times the cost the gain must be. It doubles with each move that came to nothing. */
  private caution = 1;
  private isStepping = false;

  constructor(private readonly host: MoverHost) {
    this.phase = { name: 'in the caller', costs: host.newCosts(), done: 0 };
    const backend: WorkerSource = {
      name: 'auto',
      start: (fresh) => this.remote?.start(fresh) ?? this.newCaller(),
      keep: (worker) => worker.isCaller === true || this.keepWorker?.(worker) === true,
      close: () => this.remote?.close?.(),
    };
    this.scheduler = new Scheduler(backend, { ...host.policy }, { changed: () => this.step() });
  }

  private newCaller(): CallerWorker {
    this.caller = this.host.newCaller();
    return this.caller;
  }

  follow(job: Job): void {
    this.job = job;
  }

  /** For now, no item from this index on may start. */
  get horizon(): number {
    const { phase } = this;
    if (phase.name === 'leaving' || phase.name === 'settling') return 0;
    return phase.name === 'returning' ? phase.limit : Number.POSITIVE_INFINITY;
  }

  count({ items, attempts, ranInCaller }: Outcome): void {
    const { phase } = this;
    if (attempts === 0) return;
    this.haveWorked ||= !ranInCaller;
    if (phase.name === 'in the caller') this.weigh(this.job as Job, phase, items.length);
    // One worker could not start, but another has. The writes of its items wait for those of all earlier ones.
    if (phase.name === 'returning' && phase.limit === 0 && !ranInCaller) phase.limit = (this.job as Job).startedUpTo;
    if (phase.name !== 'in workers' || !this.haveWorked) return;
    this.fitReserve(this.job as Job);
    if (phase.span) phase.span.done += items.length;
    else phase.span = { since: now(), done: 0, isWarm: false };
  }

  /** Workers cannot start, or cannot be sent the item at `index`. Gives whether the caller takes over. */
  takesOver(error: unknown, index?: number): boolean {
    const { phase, job } = this;
    if (!job || (phase.name !== 'in workers' && phase.name !== 'returning')) return false;
    if (index === undefined && this.haveWorked) return false;
    const ranAhead = index !== undefined && index < job.startedUpTo && !this.host.isBeside;
    this.phase = { name: 'returning', limit: index ?? 0, failure: { error, ranAhead } };
    return true;
  }

  /** Called after each round of scheduling. */
  private step(): void {
    const { job } = this;
    if (!job || this.isStepping) return;
    this.isStepping = true;
    try {
      if (this.isRunning(job)) this.advance(job);
    } finally {
      this.isStepping = false;
    }
    this.caller?.work();
  }

  private isRunning(job: Job): boolean {
    return this.scheduler.jobs.has(job) && !job.isStopped;
  }

  private advance(job: Job): void {
    if (this.phase.name === 'leaving' && job.batchesInFlight === 0) this.leave(job, this.phase);
    if (this.phase.name === 'in workers' && this.remote?.startsLate) this.judgeForks(job, this.phase);
    else if (this.phase.name === 'in workers') this.judge(job, this.phase);
    if (this.phase.name === 'returning' && job.batchesInFlight === 0) this.comeBack(job, this.phase);
  }

  private weigh(job: Job, phase: Phase & { name: 'in the caller' }, count: number): void {
    phase.done += count;
    const busyMs = this.caller?.busyMs ?? 0;
    const verdict =
      busyMs < (phase.notBeforeMs ?? 0) ? undefined : phase.costs.weigh(phase.done, busyMs, this.leftOf(job));
    if (!verdict || verdict.gainMs <= verdict.costMs * this.caution) return;
    if (verdict.perItemMs < (phase.workersMs ?? 0) * TOO_SLOW) return;
    const waitMs = Math.max(LEAST_DRAIN_MS, verdict.costMs) * this.caution;
    const giveUp = (): void => {
      debug?.('the call stays in the caller for now: its items in flight do not end');
      this.phase = { ...phase, notBeforeMs: busyMs + waitMs * WORK_PER_WAIT };
      this.caution *= 2;
      job.wake();
    };
    const timer = timers.setTimeout(giveUp, waitMs);
    this.phase = { name: 'leaving', verdict, timer };
  }

  /** Not a number if nothing says. */
  private leftOf({ left, startedUpTo }: Job): number {
    const expected = (this.host.total ?? 0) - startedUpTo;
    return Number.isNaN(left) && expected > 0 ? expected : left;
  }

  private leave(job: Job, { verdict, timer }: Phase & { name: 'leaving' }): void {
    timers.clearTimeout(timer);
    this.phase = { name: 'settling' };
    const settled = this.host.settled?.();
    if (settled) void settled.then(() => this.isRunning(job) && this.move(job, verdict));
    else this.move(job, verdict);
  }

  private move(job: Job, verdict: MoveEstimate): void {
    const { scheduler, host } = this;
    debug?.('the call moves to workers at item %d: %s', job.startedUpTo, describe(verdict));
    scheduler.pause();
    try {
      const [backend, policy] = host.workers();
      [this.remote, this.keepWorker, this.haveWorked] = [backend, backend.keep, false];
      if (host.isBeside) this.caller?.shareLoop();
      else for (const slot of [...scheduler.slots]) slot.retire();
      scheduler.rearrange(policy);
      this.fitReserve(job);
      if (!backend.startsLate) scheduler.warm(job.left >= 0 ? job.left : policy.size);
      host.capture(backend);
      scheduler.follow(job);
      this.phase = { name: 'in workers', verdict };
    } catch (error) {
      this.phase = { name: 'returning', limit: 0, failure: host.hasOtherWorkers?.(error) ? undefined : { error } };
    }
    job.wake();
    scheduler.resume();
  }

  private fitReserve({ program }: Job): void {
    if (!this.host.isBeside || !program.settings.paces) return;
    const wanted = Math.ceil(this.caller?.longestTurn ?? 0) + 1;
    this.scheduler.setReserve(Math.min(Math.max(wanted, LEAST_RESERVE), MOST_RESERVE));
  }

  /** Copying or merging may cost more than the cores save. The first span is left to the workers' warming up. */
  private judge(job: Job, phase: Phase & { name: 'in workers' }): void {
    const { span, verdict } = phase;
    const ms = span ? now() - span.since : 0;
    if (!span || ms < Math.max(LEAST_TRIAL_MS, verdict.warmUpMs, verdict.perItemMs * 4) * this.caution) return;
    phase.span = { since: now(), done: 0, isWarm: true };
    const workersMs = ms / Math.max(1, span.done);
    // Workers that wait for the source or the consumer are not slow.
    if (!span.isWarm || this.scheduler.hasIdleWorker || workersMs < verdict.perItemMs * TOO_SLOW) return;
    debug?.('the call returns to the caller: an item took %d ms there, and %d ms now', verdict.perItemMs, workersMs);
    this.phase = { name: 'returning', limit: job.startedUpTo, workersMs };
  }

  /** A fork runs an item as fast as the caller does, so only copying can make it a loss. */
  private judgeForks(job: Job, phase: Phase & { name: 'in workers' }): void {
    const { verdict } = phase;
    const { items = 0, results = 0, work = 0 } = job.program.costs?.ms ?? {};
    if (items + results < Math.max(LEAST_TRIAL_MS * this.caution, work)) return;
    debug?.('the call returns to the caller: copying takes it longer than the items would');
    this.phase = { name: 'returning', limit: job.startedUpTo, workersMs: verdict.perItemMs };
  }

  private comeBack(job: Job, { limit, workersMs, failure }: Phase & { name: 'returning' }): void {
    const { scheduler, host } = this;
    if (!host.isBeside && host.merged() < limit) return;
    scheduler.pause();
    this.remote?.close?.();
    this.remote = undefined;
    host.workersAreDone?.();
    this.caution *= 2;
    for (const slot of [...scheduler.slots]) slot.retire();
    scheduler.rearrange(host.policy);
    this.caller = undefined;
    this.phase = failure ? { name: 'staying' } : { name: 'in the caller', costs: host.newCosts(), done: 0, workersMs };
    if (failure) host.stayed(failure.error, failure.ranAhead);
    job.wake();
    scheduler.resume();
  }

  /** Call it when the call has settled. */
  end(): void {
    const { phase } = this;
    this.host.workersAreDone?.();
    if (phase.name === 'leaving') timers.clearTimeout(phase.timer);
    if (phase.name !== 'in the caller') return;
    const { last } = phase.costs;
    debug?.('the call ended in the caller: %s', last ? describe(last) : 'it had too little work for the CPU');
  }
}

function describe({ perItemMs, gainMs, costMs }: MoveEstimate): string {
  const [gain, cost] = [gainMs, costMs].map(Math.round);
  return `an item takes ${perItemMs.toPrecision(2)} ms, so workers would save about ${gain} ms and cost about ${cost} ms`;
}
