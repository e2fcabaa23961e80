import type { Retries } from '../schedule/retries';
import type { Progress, StopWhen } from '../schedule/stop-rules';

/** Names a function for each worker to import. This form needs no inspector. */
export interface ModuleFn {
  /** A URL or an absolute path. */
  module: string | URL;
  /** The export's name. Default: `default`. */
  export?: string;
}

export const MAKES_BACKEND = Symbol.for('forkoff.backend');
export const POOL_CORE = Symbol.for('forkoff.pool');

/** What `cluster()` gives. */
export interface ClusterBackend {
  readonly [MAKES_BACKEND]: unknown;
}

/** A `Pool`. */
export interface PoolLike {
  readonly [POOL_CORE]: unknown;
}

/** How workers are started and kept. */
export interface WorkerOptions<State = unknown> {
  /** How many workers to keep busy. Default: every core. */
  processes?: number;
  /** Async calls of `fn` in flight in each worker. Default: 1. `Infinity` is allowed. `'auto'` starts more while the worker is idle. */
  concurrency?: number | 'auto';
  /** Run every item in a fresh process. */
  isolate?: boolean;
  /** Replace a worker, between items, once it has run this many or uses this much memory. */
  recycle?: { tasks?: number; memoryMb?: number };
  /** Runs once in each worker, before its items. What it returns is `currentWorker().state`. */
  setup?: () => State | PromiseLike<State>;
  /** Runs once in each worker, after its items. */
  teardown?: (state: State) => unknown;
  /** Where items run. Default: `'process'`. With `'fork'`, each worker is a copy of the caller; a pool cannot have that. */
  backend?: 'process' | 'fork' | 'thread' | 'inline' | ClusterBackend;
  /** The workers' whole environment. Default: the caller's, at the time of the call. */
  env?: Record<string, string | undefined>;
  /** The workers' folder. Default: the caller's, at the time of the call. */
  cwd?: string | URL;
  /** The workers' Node flags. Default: the caller's, less those such as `--inspect` and `--watch`. */
  execArgv?: readonly string[];
}

/** How each item or task is run. */
export interface RunOptions {
  /** How results return: down a pipe (the default), or through a private folder under `tmpdir`. */
  strategy?: 'pipe' | 'file';
  /** Where the file strategy makes its folder. Default: the system's. */
  tmpdir?: string;
  /** The most items in one message. Default: `'auto'`, sized from how long items take. */
  batch?: number | 'auto';
  /** `this` for `fn`, arrow functions included. */
  thisArg?: unknown;
  /** The most ms for one item, counted from its start. It ends a busy loop too. */
  timeout?: number;
  /** Ends the running items, and rejects with the signal's reason. */
  signal?: AbortSignal;
  /** How often to try a failed item again. Covers throws, timeouts and deaths. */
  retries?: number | Retries;
  /** `'ordered'` replays each item's stdout and stderr whole, in input order; `'ignore'` drops them. */
  output?: 'inherit' | 'ordered' | 'ignore';
  /** `false` turns off every `ForkoffWarning` about `fn`. */
  warnings?: boolean;
}

/** Where finished results are kept. */
export interface Checkpoint {
  /** The folder. */
  dir: string | URL;
  /** What to do with stored results when `fn` has changed. Default: `'refuse'`. */
  onChange?: 'refuse' | 'keep' | 'reset';
}

/** The options of a call over items of type `Item`. `Fallback` is what `fallback` gives. */
export interface Options<Item = unknown, Fallback = never, State = unknown>
  extends Omit<WorkerOptions<State>, 'processes'>,
    RunOptions {
  /**
   * How many workers to keep busy. Default: 2 for `forkoff`, and every core for `parallelMap`. With `'auto'`, items start
   * in the caller, and move to workers only if enough work remains.
   */
  processes?: number | 'auto';
  /** Runs in the caller, and stands in for an item that failed. */
  // biome-ignore lint/suspicious/noExplicitAny: as in a promise's `catch`
  fallback?: (error: any, item: Item, index: number) => Fallback | PromiseLike<Fallback>;
  /** When to give up. Default: at the first failure; never, with `settled` or `fallback`. */
  stopWhen?: StopWhen;
  /** Items with equal keys run one at a time, in order. */
  key?: (item: Item) => string | number | undefined;
  /** `true` for a bar on stderr, or a function to call as items end. */
  progress?: boolean | ((progress: Progress) => void);
  /** How many items to expect of a source of unknown length. It never limits how many are read. */
  total?: number;
  /** A folder in which finished results are kept: the same call made again runs only the rest. */
  checkpoint?: string | URL | Checkpoint;
  /**
   * `'merge'` applies the items' writes in the caller, in input order. A list does so for those objects and all that they
   * reach, and leaves other writes in the worker. Default: `'local'`, where all stay there, with a warning.
   */
  writes?: 'local' | 'merge' | readonly object[];
  /** Run on this pool's workers. */
  pool?: PoolLike;
}

/** The options of `forkoff.stream`. */
export interface StreamOptions<Item = unknown, Fallback = never, State = unknown>
  extends Options<Item, Fallback, State> {
  /** `false` gives results as they finish. Default: in input order. */
  ordered?: boolean;
}

/** The options of `new Pool`. Those for running are defaults for its tasks. */
export interface PoolOptions<State = unknown> extends WorkerOptions<State>, Omit<RunOptions, 'thisArg'> {
  /** The ms after which an idle worker ends. Default: 10,000. `Infinity` is allowed. */
  idleTimeout?: number;
  /** The most tasks that may wait for a worker. Default: no limit. */
  maxQueue?: number;
}

/** The options of `pool.run`, `pool.wrap` and `later`. */
export interface TaskOptions<Args extends unknown[] = []> extends RunOptions {
  /** Tasks with equal keys run one at a time, in order. For `wrap`, it may be a function of the arguments. */
  key?: string | number | ((...args: Args) => string | number | undefined);
  /** The id of the worker to run on, from 1. */
  worker?: number;
  /** Among the tasks that wait, a higher one goes first. Default: 0. */
  priority?: number;
}

/** The options of `fork`. */
export interface ForkOptions
  extends Pick<WorkerOptions, 'env' | 'cwd' | 'execArgv'>,
    Pick<RunOptions, 'thisArg' | 'timeout' | 'signal' | 'warnings'> {
  /** With `'fork'`, the child is a copy of the caller. Default: `'process'`. */
  backend?: 'process' | 'fork';
  /** `'pipe'` gives the handle the child's raw `stdin` and `stdout`. Default: `'inherit'`, with no stdin. */
  stdio?: 'inherit' | 'pipe' | 'ignore';
}

/** Every option, once `processes: 'auto'` has been resolved. */
export interface AnyOptions
  extends Omit<StreamOptions<unknown, unknown>, 'key' | 'processes'>,
    Pick<PoolOptions, 'idleTimeout' | 'maxQueue' | 'processes'>,
    Pick<ForkOptions, 'stdio'>,
    Pick<TaskOptions<unknown[]>, 'key' | 'worker' | 'priority'> {}

export type GivenOptions = Omit<AnyOptions, 'processes'> & Pick<Options, 'processes'>;

export function isMerging({ writes }: Pick<Options, 'writes'>): boolean {
  return writes === 'merge' || (Array.isArray(writes) && writes.length > 0);
}
