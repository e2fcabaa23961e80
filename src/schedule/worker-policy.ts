import type { Assignment } from '../backends/types';
import type { WorkerQuota } from './quota';

/** How many workers a scheduler keeps, and for how long. */
export interface WorkerPolicy {
  size: number;
  /** Batches in flight on one worker, until that asks for another number. */
  concurrency: number;
  /** Each worker but the caller may hold this many batches, even if it has asked for fewer. */
  reserve?: number;
  /** Items after which a worker is replaced. */
  recycleTasks?: number;
  /** Whether workers must be new, and whether they may serve another call afterwards. */
  fresh?: boolean;
  reuses?: boolean;
  /** Whether it outlives its first job, and serves others. */
  isShared?: boolean;
  /** `false` if the one worker is the job, and no other may take its place. */
  replaces?: boolean;
  /** The limit that it shares with other calls, and the most workers that it will start. */
  quota?: [from: WorkerQuota, wanted: number];
  idleTimeout?: number;
  /** A pool's `setup` and `teardown`. */
  base?: Assignment;
}
