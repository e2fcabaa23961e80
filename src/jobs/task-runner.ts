// Runs a script's tasks on the scheduler, and reports how each ended.

import type { Backend, Program } from '../backends/types';
import { nextTurn, now, sleep, timers } from '../common/clock';
import { WorkerDiedError } from '../common/errors';
import { duration, show } from '../common/text';
import { deferred, messageOf } from '../common/values';
import type { AnyOptions } from '../options/types';
import { jobOptionsFor, programFor } from '../program/prepare';
import { backendFor, workerPolicyFor } from '../program/workers';
import { foreignDeaths } from '../schedule/deaths';
import { Job } from '../schedule/job';
import { Scheduler } from '../schedule/scheduler';
import type { Outcome, Sink } from '../schedule/sink';
import { sourceOf } from '../schedule/source';
import type { Progress } from '../schedule/stop-rules';
import { preparedBackend } from './prepared-worker';
import type { JobScript } from './script';

/** How long idle workers have for `dispose` once the run is being ended. */
const DISPOSE_MS = 1000;

export interface RunSettings {
  workers: number;
  /** In seconds: how long each worker starts after the one before. */
  delay?: number | 'rand' | 'task';
  dir: string;
  timeout?: number;
  retries?: number;
  /** Whether the tasks that have died run again. */
  retry?: boolean;
  isolate?: boolean;
  execArgv?: string[];
}

/** Where a run reports to. */
export interface Reporter {
  /** Whether all that tasks print must pass through `print`. */
  readonly needsOutput: boolean;
  /** `progress` is kept up to date from then on. */
  started(progress: Progress): void;
  done?(name: string, ms: number): void;
  say(line: string): void;
  print(descriptor: number, bytes: Uint8Array): void;
}

export interface TaskLog {
  nameOf(task: unknown): string;
  record?(task: unknown, failure: { error: unknown } | undefined): void;
}

export const UNRECORDED: TaskLog = { nameOf: (task) => (typeof task === 'string' ? task : show(task)) };

/** `process.exit(0)` is a task's way to say that it is done, if the task's own code calls it. */
function isCleanExit(error: unknown): boolean {
  return error instanceof WorkerDiedError && error.exitCode === 0 && !foreignDeaths.has(error);
}

function staggerMs({ delay, workers }: RunSettings, id: number): number {
  return 1000 * (delay === 'rand' ? Math.random() * workers : id * (delay === 'task' ? 1 : (delay ?? 0)));
}

export class TaskRunner {
  readonly progress: Progress = { done: 0, failed: 0, total: 0 };
  private readonly options: AnyOptions;
  private readonly backend: Backend;
  private readonly scheduler: Scheduler;
  private readonly staggered = new Set<number>();
  private program: Program | undefined;
  private job: Job | undefined;
  private isStopped = false;

  constructor(
    private readonly script: JobScript<unknown, unknown>,
    private readonly context: unknown,
    private readonly settings: RunSettings,
    private readonly log: TaskLog,
    private readonly reporter: Reporter,
  ) {
    const { timeout, isolate, execArgv, retries: count = 0 } = settings;
    const retries = { count, when: (error: unknown) => !isCleanExit(error) };
    this.options = { timeout, isolate, retries, execArgv, batch: 1, setup: script.afterFork as () => unknown };
    this.backend = backendFor(this.options);
    const waits = script.beforeFork !== undefined || settings.delay !== undefined;
    this.scheduler = new Scheduler(
      waits ? preparedBackend(this.backend, (id, signal) => this.prepare(id, signal)) : this.backend,
      {
        ...workerPolicyFor(this.options, settings.workers),
        fresh: true,
        isShared: true,
      },
    );
  }

  get spawned(): number {
    return this.scheduler.spawned;
  }

  private capture(): Program {
    const purpose = {
      call: 'perform',
      returns: 'nothing',
      array: this.context,
      relays: this.reporter.needsOutput,
      isPooled: true,
    } as const;
    return programFor({ fn: this.script.perform }, this.options, this.backend, purpose);
  }

  private async prepare(id: number, signal: AbortSignal): Promise<Program | undefined> {
    const isFirst = !this.staggered.has(id);
    this.staggered.add(id);
    if (isFirst) await sleep(staggerMs(this.settings, id), signal);
    signal.throwIfAborted();
    if (!this.script.beforeFork) return undefined;
    await this.script.beforeFork({ id });
    return this.capture();
  }

  /** Resolves when every one of `tasks` has ended, or the runner has been stopped. */
  run(tasks: Iterable<unknown> | AsyncIterable<unknown>): Promise<void> {
    const { progress, reporter } = this;
    const source = sourceOf(tasks);
    const ending = deferred();
    let failure: { error: unknown } | undefined;
    const fail = (error: unknown): void => {
      failure ??= { error };
      this.job?.stop();
    };
    const take = (outcome: Outcome): void => {
      try {
        this.take(outcome);
      } catch (error) {
        fail(error);
      }
    };
    let failures = Promise.resolve();
    const sink: Sink = {
      take: (outcome) => {
        if (!outcome.failure || isCleanExit(outcome.failure.error)) return take(outcome);
        // Ctrl-C reaches a task's programs too, and the news of their end may be read before the signal is.
        const turn = nextTurn();
        failures = failures.then(() => turn).then(() => (this.isStopped ? this.spare(outcome) : take(outcome)));
      },
      sourceFailed: (error) => {
        failure ??= { error };
      },
      output: (_, descriptor, bytes) => reporter.print(descriptor, bytes),
      end: async (fatal) => {
        await failures;
        const { error } = fatal ?? failure ?? {};
        if (fatal ?? failure) ending.reject(error);
        else ending.resolve();
      },
    };
    progress.total = source.total === undefined ? undefined : progress.done + source.total;
    this.program ??= this.capture();
    reporter.started(progress);
    this.job = new Job(this.scheduler, this.program, jobOptionsFor(this.options), sink, source);
    this.scheduler.add(this.job);
    return ending.promise;
  }

  private spare({ items: [task] }: Outcome): void {
    this.reporter.say(`cut short ${this.log.nameOf(task)}: it failed after the signal, and counts as not yet run`);
  }

  /** The task dies without having run. */
  refuse(task: unknown, error: string): void {
    this.take({ start: 0, items: [task], failure: { error }, attempts: 0 });
  }

  private take({ items: [task], failure: given, ms, durations }: Outcome): void {
    const failure = given && !isCleanExit(given.error) ? given : undefined;
    this.log.record?.(task, failure);
    this.progress.done++;
    if (failure) this.progress.failed++;
    if (failure) this.reporter.say(`died ${this.log.nameOf(task)}: ${messageOf(failure.error).split('\n')[0]}`);
    else this.reporter.done?.(this.log.nameOf(task), ms ?? durations?.[0] ?? 0);
  }

  sayWhatRuns(): void {
    for (const { id, pid, batches } of [...this.scheduler.slots].sort((a, b) => a.id - b.id)) {
      const doing = [...batches.values()].map(
        ({ head, since }) => `${this.log.nameOf(head.items[0])} for ${duration(now() - since)}`,
      );
      this.reporter.say(`worker ${id} (pid ${pid ?? 'to come'}): ${doing.join(', ') || 'idle'}`);
    }
  }

  /** Starts no more tasks. With `atOnce`, also ends the running ones, which then get no outcome. */
  stop(atOnce: boolean): void {
    this.isStopped = true;
    this.job?.stop(atOnce ? 0 : undefined);
    const killAll = (): void => {
      for (const slot of this.scheduler.slots) slot.kill();
    };
    if (atOnce) timers.setTimeout(killAll, DISPOSE_MS).unref();
  }

  async close(): Promise<void> {
    const gone = [...this.scheduler.slots].map((slot) => slot.gone.promise);
    this.scheduler.retireAll();
    await Promise.all(gone);
  }
}
