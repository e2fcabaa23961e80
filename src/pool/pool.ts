import type { EventEmitter } from 'node:events';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { show } from '../common/text';
import type { AnyFunction, Bag } from '../common/values';
import { CHECKS, checkAll, milliseconds } from '../options/checks';
import { checked, defaultsFor, POOL_NAMES, pick, RUN_NAMES, TASK_NAMES } from '../options/resolve';
import { type AnyOptions, type ModuleFn, POOL_CORE, type PoolOptions, type TaskOptions } from '../options/types';
import { PoolCore, type WorkerExit } from './core';
import { PoolTask, type Task } from './task';
import { TaskLine } from './task-line';
import { type PoolWorker, viewOf } from './worker-view';

/** A pool's counts. Items of calls that run on it count as tasks. */
export interface PoolStats {
  queued: number;
  running: number;
  completed: number;
  failed: number;
  /** Workers started so far. */
  spawned: number;
}

/** What a pool emits. `task` comes when one has finished. */
export interface PoolEvents {
  spawn: [worker: PoolWorker];
  exit: [worker: WorkerExit];
  task: [task: Task];
}

const Emitter: new () => EventEmitter<PoolEvents> = builtin('events');

/** Named inside its own body, the class would be given another name by the bundler. */
function openPool<State>(options: PoolOptions<State> | number | undefined): Pool<State> {
  return new Pool(options);
}

/** Workers can forget a wrapped function once nothing can call it any more. */
const forgotten = new FinalizationRegistry<TaskLine>((line) => line.seal());

/**
 * Workers that outlive one call. They start on demand, and an idle pool does not keep a script alive.
 *
 * @example
 * const pool = new Pool({ processes: 4 });
 * const resize = pool.wrap(resizeImage);
 * await resize(file, 640);
 * await pool.close();
 */
export class Pool<State = unknown> extends Emitter {
  readonly #core: PoolCore;

  /** A number means `processes`. Throws if an option is wrong. */
  constructor(options?: PoolOptions<State> | number) {
    super();
    const emitter = this as EventEmitter;
    this.#core = new PoolCore(
      { ...defaultsFor(POOL_NAMES), ...checked(options, POOL_NAMES) },
      (event, detail) => emitter.emit(event, detail),
      (event) => emitter.listenerCount(event) > 0,
    );
  }

  /** Makes a pool, runs `use`, waits for the pool's tasks, and closes it. Gives what `use` gave. */
  static async use<R, State = unknown>(
    options: PoolOptions<State> | number | undefined,
    use: (pool: Pool<State>) => R,
  ): Promise<Awaited<R>> {
    if (typeof use !== 'function') throw optionError(`Pool.use takes options and then a function, not ${show(use)}.`);
    const pool = openPool(options);
    try {
      return await use(pool);
    } finally {
      await pool.close();
    }
  }

  /** @internal */
  get [POOL_CORE](): unknown {
    return this.#core;
  }

  /** The most workers that it runs. */
  get size(): number {
    return this.#core.scheduler.options.size;
  }

  /** The workers that it has now, by id. */
  get workers(): PoolWorker[] {
    return [...this.#core.scheduler.slots].map((slot) => viewOf(slot, this.#core)).sort((a, b) => a.id - b.id);
  }

  /** Its counts, as they are now. */
  get stats(): PoolStats {
    const { queued, running, scheduler } = this.#core;
    return { queued, running, completed: scheduler.completed, failed: scheduler.failed, spawned: scheduler.spawned };
  }

  /** Captures `fn` now, and runs it on a worker. It never throws: the task rejects. */
  run<R>(fn: (() => R) | ModuleFn, options?: TaskOptions): Task<Awaited<R>> {
    return this.#once(fn, options) as Task<Awaited<R>>;
  }

  /** Captures `fn` once, and gives a function that runs it on a worker. Throws if it cannot be captured. */
  wrap<Args extends unknown[], R>(
    fn: (...args: Args) => R,
    options?: TaskOptions<NoInfer<Args>>,
  ): (...args: Args) => Task<Awaited<R>>;
  /** The same for a function that each worker imports. In a union with this form, `fn` would lose its type parameters. */
  wrap<Args extends unknown[], R>(
    fn: ((...args: Args) => R) | ModuleFn,
    options?: TaskOptions<NoInfer<Args>>,
  ): (...args: Args) => Task<Awaited<R>>;
  wrap(fn: unknown, options?: unknown): unknown {
    const line = this.#line(fn, options);
    const wrapped: AnyFunction = (...args) => line.submit(args);
    forgotten.register(wrapped, line);
    return wrapped;
  }

  /** Runs `fn` once in every worker, starting those that are missing. Gives the results by worker id. */
  async broadcast<R>(fn: (() => R) | ModuleFn): Promise<Awaited<R>[]> {
    const tasks = Array.from({ length: this.size }, (_, at) => this.#once(fn, { worker: at + 1 }, true));
    return (await Promise.all(tasks)) as Awaited<R>[];
  }

  /** Resolves when one more task fits under `maxQueue`; with `maxQueue: 0`, when a worker is free. */
  ready(): Promise<void> {
    return this.#core.ready();
  }

  /** Resolves when every task has finished. The pool stays usable. */
  idle(): Promise<void> {
    return this.#core.idle();
  }

  /** Grows or shrinks the pool. A worker that has to go finishes its tasks first. */
  resize(size: number): void {
    const { scheduler } = this.#core;
    CHECKS.processes(size, 'size');
    this.#core.checkOpen();
    scheduler.resize(size);
  }

  /** Takes no more tasks, finishes those that it has, and ends the workers. After `timeout` ms it kills them. */
  async close(options: { timeout?: number } = {}): Promise<void> {
    checkAll(options as Bag, { timeout: milliseconds }, ['timeout']);
    return this.#core.close(options.timeout);
  }

  /** Ends the workers now. Unfinished tasks reject with `PoolClosedError`. */
  kill(): Promise<void> {
    return this.#core.kill();
  }

  /** For `await using`: the same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #line(fn: unknown, given: unknown, priority?: number): TaskLine {
    const core = this.#core;
    core.checkOpen();
    const inherited: AnyOptions = {
      ...pick(core.options, [...RUN_NAMES, 'concurrency', 'recycle']),
      signal: undefined,
      priority,
    };
    return new TaskLine(core, fn, { ...inherited, ...checked(given, TASK_NAMES) });
  }

  #once(fn: unknown, options: unknown, ignoresMaxQueue = false): PoolTask {
    try {
      const line = this.#line(fn, options, 0);
      const task = line.submit([], ignoresMaxQueue);
      line.seal();
      return task;
    } catch (error) {
      return PoolTask.failed(error);
    }
  }
}
