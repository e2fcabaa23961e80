// A worker that runs items in the caller, on the caller's own values, where a debugger can stop in them.

import { importFunction } from '../child/job';
import { inContext } from '../common/async-context';
import { nextTurn, now, soon } from '../common/clock';
import { context, runInContext } from '../common/context';
import { withCalls } from '../common/in-caller';
import type { Invoke } from '../common/invoke';
import { invokerOf } from '../common/invoke';
import { upsert } from '../common/lazy';
import { ignoreClosedReaders } from '../common/print';
import { type AnyFunction, noop } from '../common/values';
import { wantedOf } from '../common/wanted';
import { FINAL } from '../wire/frame';
import { NO_LISTENER } from './idle';
import type { Assignment, Backend, Listener, Order, Report, Worker } from './types';

interface Started {
  invoke: Invoke;
  worker: { id: number; state: unknown };
}

class InlineWorker implements Worker {
  readonly pid = process.pid;
  readonly hasWorked = true;
  readonly halt = noop;
  readonly hold = noop;
  private id = 0;
  private listener: Listener = NO_LISTENER;
  private readonly jobs = new Map<Assignment, Promise<Started | undefined>>();
  private base: Promise<Started | undefined> | undefined;
  private lastTurn = 0;
  private stopOutlasting: (() => void) | undefined = ignoreClosedReaders();

  attach(id: number, listener: Listener): void {
    this.id = id;
    this.listener = listener;
  }

  load(job: Assignment): void {
    const started = upsert(this.jobs, job, () => this.start(job, this.base));
    if (job.program.settings.isBase) this.base = started;
  }

  private async start(job: Assignment, base: Promise<Started | undefined> | undefined): Promise<Started | undefined> {
    const [given, , , setup] = job.program.parts;
    const { call, module } = job.program.settings;
    context.hasRunItems = true;
    const outer = await base;
    if (base && !outer) return undefined;
    const worker = { id: this.id, state: outer?.worker.state };
    try {
      const fn = module ? await importFunction(module) : (given as AnyFunction);
      if (setup) worker.state = await runInContext({ worker, job: job.id, index: -1 }, setup as AnyFunction);
      this.listener.ready(job);
      return { invoke: invokerOf(call, fn, job.program.parts), worker };
    } catch (error) {
      this.listener.broken(job, error);
      return undefined;
    }
  }

  run(order: Order): number {
    this.load(order.job);
    soon(() => this.listener.taken(order.id));
    void inContext(order.job.contextOf?.(order.start), () => this.runFirst(order));
    return 1;
  }

  private async runFirst({ id, job, start: index, items: [item] }: Order): Promise<void> {
    const started = await this.jobs.get(job);
    if (!started) return;
    // An endless run of promises would starve timers, and with them `signal`.
    if (now() - this.lastTurn > 10) {
      await nextTurn();
      this.lastTurn = now();
    }
    if (this.listener === NO_LISTENER) return;
    const { invoke } = started;
    const run = (): unknown => invoke(item, index);
    const report: Report = { count: 1, ms: 0, flags: FINAL };
    const since = now();
    try {
      const value = await runInContext({ worker: started.worker, job: job.id, index }, () =>
        context.inCaller ? withCalls(index, run) : run(),
      );
      report.values = [wantedOf(value, job.program.settings.returns)];
    } catch (error) {
      report.failure = { error };
    }
    report.ms = now() - since;
    this.listener.report(id, { ...report, durations: [report.ms] });
  }

  drop(job: Assignment): Promise<void> | undefined {
    const starting = this.jobs.get(job);
    const teardown = job.program.parts[4] as AnyFunction | undefined;
    this.jobs.delete(job);
    if (!teardown) return undefined;
    return starting?.then(async (started) => {
      if (started) await runInContext({ ...started, job: job.id, index: -1 }, () => teardown(started.worker.state));
    });
  }

  ping(): void {
    soon(() => this.listener.pong());
  }

  end(): void {
    const { listener } = this;
    this.listener = NO_LISTENER;
    // A failed write is told of a little later.
    void nextTurn().then(this.stopOutlasting);
    this.stopOutlasting = undefined;
    soon(() => listener.ended({ exitCode: 0, signal: null }));
  }

  /** Code in the caller cannot be stopped: it runs on, and its result is dropped. */
  kill(): void {
    this.end();
  }
}

export const inlineBackend: Backend = {
  name: 'inline',
  prepare: ({ parts, settings, trustsPlan }) => ({ parts, settings, trustsPlan }),
  start: () => new InlineWorker(),
};
