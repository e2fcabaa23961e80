// What a call asks of workers: how they are kept, and the program that they run.

import type { Backend, Program } from '../backends/types';
import { everyCore } from '../common/cores';
import { builtin } from '../common/lazy';
import type { AnyFunction } from '../common/values';
import { isTerminal } from '../display/bar';
import { IS_BUN } from '../load/runtime';
import type { Callable } from '../options/resolve';
import type { AnyOptions } from '../options/types';
import { sharedQuota } from '../schedule/quota';
import type { Scheduler } from '../schedule/scheduler';
import { type Source, totalOf } from '../schedule/source';
import type { WorkerPolicy } from '../schedule/worker-policy';
import type { Settings } from '../wire/settings';
import { type ProgramUse, programFor } from './prepare';
import { workerPolicyFor } from './workers';

export interface ResultNeeds extends Pick<Settings, 'returns' | 'timed'> {
  /** Whether failed items are results like any other. */
  acceptsFailures?: boolean;
  /** Whether the call ends at this result. */
  isLast?(value: unknown): boolean;
}

/** A call, with its input checked. */
export interface CheckedCall {
  items: unknown;
  /** The items, when each is a function to call, and there is no `fn`. */
  thunks: AnyFunction[] | undefined;
  callable: Partial<Callable>;
  options: AnyOptions;
  needs: ResultNeeds;
  /** Whether the run goes on after a failed item. */
  continues: boolean;
}

/** For a call that has workers of its own. */
export function workerPolicyOf(
  { options, items }: CheckedCall,
  backend: Backend,
  size = backend.size ?? 2,
): WorkerPolicy {
  const policy = workerPolicyFor(options, size);
  return {
    ...policy,
    // What `setup` changes in a worker would outlast the call. Bun does not show what a call has left.
    reuses: !IS_BUN && !policy.fresh && !options.setup && !options.teardown,
    // A used worker could not tell the files of this call from those of another.
    fresh: policy.fresh || options.checkpoint !== undefined,
    quota: backend.keep && [sharedQuota(), Math.min(size, totalOf(items) ?? size)],
  };
}

/** What is the same wherever the items run. */
export function programUseOf({ thunks, needs, options, continues }: CheckedCall): ProgramUse {
  const { returns, timed } = needs;
  return { call: thunks ? 'thunk' : 'map', returns, timed, continues: continues || Boolean(options.retries) };
}

/** Takes the snapshot. */
export function programOf(work: CheckedCall, source: Source, backend: Backend, scheduler: Scheduler): Program {
  const { items, thunks, callable, options } = work;
  const { size, reuses = false, isShared, base, recycleTasks } = scheduler.options;
  const workers = Math.min(options.processes ?? size, source.total ?? Number.POSITIVE_INFINITY);
  const program = programFor(callable, options, backend, {
    ...programUseOf(work),
    reusable: reuses,
    ...(work.needs.isLast && { comparesEach: true }),
    ...(isShared && { sharesWorker: true, isPooled: true, base }),
    array: thunks ?? (Array.isArray(items) && callable.fn ? items : undefined),
    items: source.items,
    tellsOfIdling:
      options.concurrency === undefined && options.warnings !== false && !recycleTasks && backend.name !== 'cluster',
    reportsFiles: options.checkpoint !== undefined,
    fillsCores: (backend.name === 'process' || backend.name === 'fork') && workers >= everyCore(),
    trustsPlan: source.isArray,
    narrows: source.hasOnlyPrimitives && options.checkpoint === undefined,
    relays: options.progress === true && isTerminal(),
  });
  if (options.warnings !== false) program.writes?.tellOfLimiter(workers);
  return program;
}

/** A fork has the members of a collection already, as it has an array's. */
export function itemsFor(items: unknown, { backend }: AnyOptions): Iterable<unknown> {
  const { isMap, isSet } = builtin('util').types;
  return backend === 'fork' && (isSet(items) || isMap(items)) ? [...items] : (items as Iterable<unknown>);
}
