abstract class ForkoffError extends Error {
  abstract readonly code: string;
}

/** `fn` reaches something that cannot be copied to a worker. Raised before any item runs. */
export class CaptureError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_CAPTURE';
  /** How `fn` reaches the value, such as `db.socket`. */
  readonly path: string;

  constructor(message: string, path: string, options?: ErrorOptions) {
    super(message, options);
    this.path = path;
  }
}

/** An item or a result cannot cross between the caller and a worker. */
export class TransferError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_TRANSFER';
  /** The position of the item in the input. */
  readonly index: number;
  /** Where the value lies, such as `result.link`. */
  readonly path: string;

  constructor(message: string, index: number, path: string, options?: ErrorOptions) {
    super(message, options);
    this.index = index;
    this.path = path;
  }
}

/** With `writes: 'merge'`: one item read what an earlier one wrote, or a write could not be recorded. */
export class ConflictError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_CONFLICT';
  /** The place, such as `stats.best`. */
  readonly path: string;
  /** The item that wrote, and the one that read. Empty for a write that could not be recorded. */
  readonly indexes: number[];

  constructor(message: string, path: string, indexes: number[]) {
    super(message);
    this.path = path;
    this.indexes = indexes;
  }
}

/** The name of one of forkoff's limits. */
export type Limit = 'size' | 'depth' | 'processes' | 'nesting' | 'maxQueue';

/** A value or an option is past one of forkoff's limits. */
export class LimitError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_LIMIT';
  /** Which limit was passed. */
  readonly limit: Limit;
  /** The most that is allowed. */
  readonly max: number;

  constructor(message: string, limit: Limit, max: number) {
    super(message);
    this.limit = limit;
    this.max = max;
  }
}

/** What is known of a worker's death. */
export interface Death {
  indexes: number[];
  pid: number | undefined;
  exitCode: number | null;
  signal: NodeJS.Signals | null;
}

/** A worker ended while it ran items. `cause` holds the uncaught error, if there was one. */
export class WorkerDiedError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_WORKER_DIED';
  /** The items in flight. */
  readonly indexes: number[];
  readonly pid: number | undefined;
  readonly exitCode: number | null;
  readonly signal: NodeJS.Signals | null;

  constructor(message: string, death: Death, options?: ErrorOptions) {
    super(message, options);
    this.indexes = death.indexes;
    this.pid = death.pid;
    this.exitCode = death.exitCode;
    this.signal = death.signal;
  }
}

/** A worker could not be started, or did not get through `setup`. `cause` says why. */
export class WorkerStartError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_WORKER_START';
}

/** An item ran for longer than `timeout`. */
export class TimeoutError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_TIMEOUT';
  readonly index: number;
  /** The limit, in ms. */
  readonly timeout: number;

  constructor(index: number, timeout: number) {
    super(`Item ${index} ran for more than ${timeout} ms and was ended. Raise \`timeout\` if it needs longer.`);
    this.index = index;
    this.timeout = timeout;
  }
}

/** A `stopWhen` rule was met. */
export class TooManyFailuresError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_FAILURES';
  /** What the failed items threw, in the order they failed. */
  readonly errors: unknown[];

  constructor(message: string, errors: unknown[]) {
    super(message, { cause: errors[0] });
    this.errors = errors;
  }
}

/** A task was given to a closed pool, or the pool was killed before the task finished. */
export class PoolClosedError extends ForkoffError {
  readonly code = 'ERR_FORKOFF_POOL_CLOSED';
}

// A bundler may rename a class, and an error that comes from a worker is made without its constructor.
const CLASSES = {
  ...{ CaptureError, TransferError, ConflictError, LimitError, WorkerDiedError, WorkerStartError },
  ...{ TimeoutError, TooManyFailuresError, PoolClosedError },
};
for (const [value, { prototype }] of Object.entries(CLASSES))
  Object.defineProperty(prototype, 'name', { value, writable: true, configurable: true });

export function optionError(message: string, Kind: ErrorConstructor = TypeError, cause?: unknown): Error {
  return Object.assign(new Kind(message, cause === undefined ? undefined : { cause }), { code: 'ERR_FORKOFF_OPTION' });
}

/** Adds to the message, and to its copy in the stack. */
export function extendMessage(error: Error, more: string): void {
  const { message, stack } = error;
  error.stack = stack?.replace(message, () => message + more);
  error.message += more;
}

export const PACKAGE_CHANGED = 'FORKOFF_PACKAGE_CHANGED';
