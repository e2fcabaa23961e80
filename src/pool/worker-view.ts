import type { Scheduler } from '../schedule/scheduler';
import type { Slot } from '../schedule/slot';

/** One of a pool's workers. Its fields follow the worker as it changes. */
export interface PoolWorker {
  /** From 1. A worker that replaces another takes its id. */
  readonly id: number;
  readonly pid: number | undefined;
  readonly state: 'starting' | 'idle' | 'busy' | 'ending';
  /** How many tasks it has finished. */
  readonly tasks: number;
  /** What the last task to fail under this id failed with. */
  readonly lastError: unknown;
  /** Lets its running tasks finish, then replaces it. Resolves once the new one has been started. */
  restart(): Promise<void>;
}

interface Owner {
  readonly scheduler: Scheduler;
  readonly lastErrors: Map<number, unknown>;
  readonly isClosed: boolean;
  checkOpen(): void;
}

export function viewOf(slot: Slot, pool: Owner): PoolWorker {
  return {
    id: slot.id,
    pid: slot.pid,
    get state() {
      if (slot.batches.size > 0) return 'busy';
      if (!slot.isOpen) return 'ending';
      return slot.state.name === 'starting' && pool.scheduler.options.base ? 'starting' : 'idle';
    },
    get tasks() {
      return slot.tasks;
    },
    get lastError() {
      return slot.lastError ?? pool.lastErrors.get(slot.id);
    },
    async restart() {
      const { scheduler } = pool;
      pool.checkOpen();
      slot.retire();
      await slot.gone.promise;
      const isWanted = slot.id <= scheduler.options.size && scheduler.slots.size < scheduler.options.size;
      if (isWanted && !pool.isClosed && ![...scheduler.slots].some(({ id }) => id === slot.id))
        scheduler.spawn(slot.id).review();
    },
  };
}
