// Sets a call up: checks its input, starts its workers, and captures its function meanwhile.

import type { Program } from '../backends/types';
import { takesThird } from '../capture/self-contained';
import { everyCore } from '../common/cores';
import { optionError } from '../common/errors';
import { type AnyFunction, codeOf } from '../common/values';
import { isTerminal } from '../display/bar';
import { IS_BUN } from '../load/runtime';
import { programFor } from '../options/program';
import { CALL_NAMES, callableOf, checked, defaultsFor, pick, RUN_NAMES, WORKER_NAMES } from '../options/resolve';
import { type AnyOptions, isMerging, POOL_CORE } from '../options/types';
import { backendFor, checkAvailable, keepingFor } from '../options/workers';
import { startError } from '../schedule/deaths';
import type { Keeping } from '../schedule/keeping';
import { Scheduler } from '../schedule/scheduler';
import { sharedSeats } from '../schedule/seats';
import { checkIterable, type Source, sourceOf, totalOf } from '../schedule/source';
import type { Settings } from '../wire/settings';
import { forMerging } from './merging';

/** What a pool offers to a call that runs on it. */
export interface Host {
  scheduler: Scheduler;
  options: AnyOptions;
  /** Throws if the pool is closed. */
  checkOpen(): void;
}

export interface Request {
  items: unknown;
  fn: unknown;
  options: unknown;
  /** Defaults of this kind of call, below `forkoff.defaults`. */
  fallbacks?: AnyOptions;
  /** Whether `ordered` is an option. */
  isStream?: boolean;
  /** The items, when each is a function to call, and there is no `fn`. */
  thunks?: AnyFunction[];
}

export interface Needs extends Pick<Settings, 'returns' | 'timed'> {
  /** Whether failed items are results like any other. */
  acceptsFailures?: boolean;
}

export interface Started {
  options: AnyOptions;
  source: Source;
  scheduler: Scheduler;
  /** Absent if there are no items. */
  program: Program | undefined;
  /** Whether the run goes on after a failed item. */
  continues: boolean;
}

function optionsOf({ options, fallbacks, isStream }: Request): [AnyOptions, Host | undefined] {
  const given = checked(options, isStream ? [...CALL_NAMES, 'ordered'] : CALL_NAMES);
  const defaults = defaultsFor(CALL_NAMES);
  const host = (given.pool ?? defaults.pool)?.[POOL_CORE] as Host | undefined;
  if (!host) return [{ ...fallbacks, ...defaults, ...given }, undefined];
  const [misplaced] = Object.keys(pick(given, WORKER_NAMES));
  if (misplaced)
    throw optionError(`\`${misplaced}\` cannot differ between the calls on one pool. Pass it to new Pool() instead.`);
  host.checkOpen();
  const ofPool = pick(host.options, [...RUN_NAMES, 'concurrency', 'recycle']);
  const merged = { ...fallbacks, ...defaults, processes: undefined, concurrency: undefined, ...ofPool, ...given };
  checkAvailable(merged, host.scheduler.backend.name);
  return [merged, host];
}

export function start(request: Request, { returns, timed, acceptsFailures }: Needs): Started {
  const { items, thunks } = request;
  checkIterable(items);
  const callable = thunks ? { fn: undefined } : callableOf(request.fn);
  const [given, host] = optionsOf(request);
  const backendName = host?.scheduler.backend.name ?? String(given.backend);
  const options = isMerging(given) ? forMerging(given, 'module' in callable, backendName) : given;
  if (options.key !== undefined && typeof options.key !== 'function') {
    throw optionError('`key` must be a function of the item, such as (item) => item.site.');
  }
  options.signal?.throwIfAborted();

  const backend = host?.scheduler.backend ?? backendFor(options);
  const keeping = keepingFor(options, options.processes ?? backend.size ?? 2);
  // What `setup` changes in a worker would outlast the call. Bun does not show what a call has left.
  const reuses = !host && !IS_BUN && !keeping.fresh && !options.setup && !options.teardown;
  // A used worker could not tell the files of this call from those of another.
  const fresh = keeping.fresh || options.checkpoint !== undefined;
  const total = totalOf(items);
  const isLocal = backend.keep !== undefined;
  const seats: Keeping['seats'] = isLocal ? [sharedSeats, Math.min(keeping.size, total ?? keeping.size)] : undefined;
  const scheduler = host?.scheduler ?? new Scheduler(backend, { ...keeping, fresh, reuses, seats });
  const continues = acceptsFailures === true || options.fallback !== undefined || options.stopWhen !== undefined;

  // A resumed call may have nothing left to run.
  if (!host && !options.checkpoint) scheduler.warm(total ?? 1);
  const workers = Math.min(options.processes ?? scheduler.options.size, total ?? Number.POSITIVE_INFINITY);
  let source: Source | undefined;
  try {
    source = sourceOf(items as Iterable<unknown>);
    if (source.total === 0) return { options, source, scheduler, program: undefined, continues };
    const program = programFor(callable, options, backend, {
      call: thunks ? 'thunk' : 'map',
      returns,
      timed,
      continues: continues || Boolean(options.retries),
      reusable: reuses && backend.copies,
      ...(host && { sharesWorker: true, keepsValues: true, base: scheduler.options.base }),
      array: thunks ?? (source.isArray && callable.fn && takesThird(callable.fn) ? items : undefined),
      tellsOfIdling:
        options.concurrency === undefined &&
        options.warnings !== false &&
        !keeping.recycleTasks &&
        backend.name !== 'cluster',
      reportsFiles: options.checkpoint !== undefined,
      fillsCores: backend.name === 'process' && workers >= everyCore(),
      trustsPlan: source.isArray,
      narrows: source.hasOnlyPrimitives && options.checkpoint === undefined,
      workers: host || !isLocal ? [] : [...scheduler.slots].map(({ worker }) => worker),
      relays: options.progress === true && isTerminal(),
    });
    if (options.warnings !== false && backend.copies) program.writes?.tellOfLimiter(workers);
    return { options, source, scheduler, program, continues };
  } catch (error) {
    void source?.close();
    if (!host) scheduler.retireAll();
    // With no descriptor left, even the code that captures cannot be loaded.
    const isStarved = codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';
    throw isStarved ? startError({ exitCode: null, signal: null, neverStarted: true, error }, undefined) : error;
  }
}
