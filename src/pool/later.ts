import { afterFork } from '../common/after-fork';
import { reuseKey } from '../common/launch';
import { defaultsFor, POOL_NAMES } from '../options/resolve';
import type { ModuleFn, TaskOptions } from '../options/types';
import { launchFor } from '../program/workers';
import { Pool } from './pool';
import { PoolTask, type Task } from './task';

const IDLE_MS = 3000;

let current: { pool: Pool; key: string; defaults: unknown[] } | undefined;

/** Workers keep the environment that they started with, so a change to it, or to the defaults, needs a new pool. */
function sharedPool(): Pool {
  const options = defaultsFor(POOL_NAMES);
  const key = reuseKey(launchFor(options));
  const defaults = Object.entries(options).flat();
  const isSame =
    current?.key === key &&
    current.defaults.length === defaults.length &&
    defaults.every((each, at) => each === current?.defaults[at]);
  if (current && isSame) return current.pool;
  current?.pool.close().catch(() => {});
  current = { pool: new Pool({ idleTimeout: IDLE_MS }), key, defaults };
  return current.pool;
}

/**
 * Starts `fn` on a shared pool, and gives a task to await later. Tasks may capture and await one another.
 *
 * @example
 * const index = later(() => buildIndex(pages));
 * const report = later(async () => summarize(await index));
 */
export function later<R>(fn: (() => R) | ModuleFn, options?: TaskOptions): Task<Awaited<R>> {
  try {
    return sharedPool().run(fn, options);
  } catch (error) {
    return PoolTask.failed(error) as Task as Task<Awaited<R>>;
  }
}

afterFork(() => {
  current = undefined;
});
