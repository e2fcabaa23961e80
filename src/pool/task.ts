import { rejectionWithFrames } from '../common/error-frames';
import { TimeoutError } from '../common/errors';
import { type Printed, print } from '../common/print';
import { noteSubtask } from '../schedule/subtasks';

/** Where a task is. */
export type TaskState = 'queued' | 'running' | 'finished';
/** How a task ended. */
export type TaskStatus = 'success' | 'failure' | 'timeout' | 'cancelled';

/** A promise for work given to a pool, which can be watched and cancelled. */
export interface Task<R = unknown> extends Promise<R> {
  readonly state: TaskState;
  /** `undefined` until it has finished. */
  readonly status: TaskStatus | undefined;
  /** How long its last try took, in ms; `undefined` until it has finished. */
  readonly duration: number | undefined;
  /** The process that runs or ran it. */
  readonly pid: number | undefined;
  /** With `output: 'ordered'`, what it has written to stdout and stderr. */
  readonly output: string;
  /** Takes a queued task back, or ends a running one. It rejects with `reason`, or an `AbortError`. Gives false if it had finished. */
  cancel(reason?: unknown): boolean;
}

export interface TaskOwner {
  cancel(task: PoolTask, reason: unknown): void;
}

let settlers: [(value: unknown) => void, (reason: unknown) => void];

function keepSettlers(resolve: (value: unknown) => void, reject: (reason: unknown) => void): void {
  settlers = [resolve, reject];
}

export class PoolTask extends Promise<unknown> implements Task {
  state: TaskState = 'queued';
  status: TaskStatus | undefined = undefined;
  duration: number | undefined = undefined;
  pid: number | undefined = undefined;
  index = -1;
  readonly #owner: TaskOwner | undefined;
  readonly #settlers = settlers;
  #printed: Printed[] | undefined;
  #replayed = 0;
  #isAwaited = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  constructor(owner: TaskOwner | undefined) {
    super(keepSettlers);
    this.#owner = owner;
  }

  /** A task that could not even be queued. */
  static failed(error: unknown): PoolTask {
    const task = new PoolTask(undefined);
    task.finish({ error });
    return task;
  }

  get output(): string {
    return Buffer.concat((this.#printed ?? []).map(([, bytes]) => bytes)).toString();
  }

  cancel(reason: unknown = new DOMException('The task was cancelled.', 'AbortError')): boolean {
    if (this.state === 'finished') return false;
    // Whoever cancels a task knows how it ends, so this rejection is never an unhandled one.
    super.then(undefined, () => {});
    this.#owner?.cancel(this, reason);
    return true;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A, B>(...handlers: Parameters<Promise<unknown>['then']>): Promise<A | B> {
    this.#isAwaited ||= handlers[0] !== undefined;
    if (this.state !== 'finished') noteSubtask();
    this.#replay();
    return super.then(...handlers) as Promise<A | B>;
  }

  hold(...printed: Printed): void {
    this.#printed ??= [];
    this.#printed.push(printed);
  }

  finish(result: { value: unknown } | { error: unknown }, isCancelled = false): void {
    const [resolve, reject] = this.#settlers;
    this.state = 'finished';
    this.duration ??= 0;
    this.#replay();
    if ('value' in result) {
      this.status = 'success';
      resolve(result.value);
      return;
    }
    this.status = isCancelled ? 'cancelled' : result.error instanceof TimeoutError ? 'timeout' : 'failure';
    if (isCancelled) reject(result.error);
    else resolve(rejectionWithFrames(result.error));
  }

  #replay(): void {
    if (!this.#printed || !this.#isAwaited || this.state !== 'finished') return;
    while (this.#replayed < this.#printed.length) print(...this.#printed[this.#replayed++]);
  }
}
