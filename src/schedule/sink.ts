// What a job tells its owner: a call, a pool or the command.

import type { Failure } from '../backends/types';

/** How consecutive items ended: all well, or one with `failure`. */
export interface Outcome {
  start: number;
  items: unknown[];
  /** Absent if the function's results are not wanted. */
  values?: unknown[];
  durations?: number[];
  /** How long they took together. */
  ms?: number;
  /** The size of the results, as they came. */
  bytes?: number;
  failure?: Failure;
  /** 0 for an item that did not run: a hole, a rejected promise, or one with a stored result. */
  attempts: number;
  pid?: number;
  isHole?: boolean;
  /** Set under `processes: 'auto'`. Their writes have been made already. */
  ranInCaller?: boolean;
}

export interface Sink {
  take(outcome: Outcome): void;
  /** The job is over: all is done and torn down, or it cannot go on. */
  end(failure?: { error: unknown }): void;
  /** Nothing of the job runs any more. After a failure, that may be long after `end`. */
  released?(): void;
  /** How many more items may be read, `read` having been. */
  room?(read: number): number;
  /** For now, no item from this index on may start. */
  horizon?(): number;
  sourceFailed?(error: unknown, index: number): void;
  /** The result from an earlier run. */
  stored?(item: unknown, index: number): { value: unknown; bytes: number } | undefined;
  /** Told when an item starts to run, and when it goes back to wait. Only of careful jobs. */
  running?(index: number, item: unknown, worker: { id: number; pid: number | undefined } | undefined): void;
  output?(index: number, descriptor: number, bytes: Uint8Array): void;
  message?(open: () => unknown): void;
  /** A worker has done little but wait. */
  idling?(): void;
  /** Workers cannot start, or cannot be sent the item at `index`. Gives whether the items will run elsewhere. */
  takesOver?(error: unknown, index?: number): boolean;
}
