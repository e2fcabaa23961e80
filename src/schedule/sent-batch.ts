import { now } from '../common/clock';
import type { Job } from './job';
import { type Chunk, partOf } from './queue';

/** A batch that a worker has. */
export class SentBatch {
  /** How many of its items have ended. */
  done = 0;
  /** The time that they took in the worker. */
  ms = 0;
  since = now();
  isTaken = false;
  /** Known only with a timeout. */
  hasStarted = false;
  wasCutShort = false;
  /** Whether its item waits for a promise of the caller's. On a pool it then makes room for another. */
  isWaiting = false;
  stopTimer: (() => void) | undefined;

  constructor(
    readonly id: number,
    readonly job: Job,
    public chunk: Chunk,
    readonly isCareful: boolean,
    readonly budgetMs: number,
  ) {}

  /** The index of the first item that has not ended. */
  get index(): number {
    return this.chunk.start + this.done;
  }

  get left(): number {
    return this.chunk.items.length - this.done;
  }

  get head(): Chunk {
    return partOf(this.chunk, this.done, this.done + 1);
  }

  /** The items that have not ended, less the first `skipped`. */
  rest(skipped = 0): Chunk {
    return partOf(this.chunk, this.done + skipped);
  }
}
