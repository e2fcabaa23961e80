// Sets a call up: checks its input, starts its workers, and captures its function meanwhile.

import type { Backend, Program } from '../backends/types';
import { optionError } from '../common/errors';
import { type AnyFunction, codeOf } from '../common/values';
import { resolveAuto } from '../options/auto';
import { forForking, offerFork } from '../options/fork';
import {
  CALL_NAMES,
  callableOf,
  checkedForCall,
  pick,
  poolRefusal,
  RUN_NAMES,
  shared,
  WORKER_NAMES,
} from '../options/resolve';
import { type AnyOptions, type GivenOptions, isMerging, POOL_CORE } from '../options/types';
import { backendFor, checkAvailable } from '../options/workers';
import { startError } from '../schedule/deaths';
import { Scheduler } from '../schedule/scheduler';
import { checkIterable, type Source, sourceOf, totalOf } from '../schedule/source';
import { type Auto, startInCaller } from './auto';
import { forMerging } from './merging';
import { itemsFor, keepingOf, type Needs, programOf, type Work } from './work';

/** What a pool offers to a call that runs on it. */
export interface Host {
  backend: Backend;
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

export interface Started {
  options: AnyOptions;
  source: Source;
  scheduler: Scheduler;
  /** Absent if there are no items. */
  program: Program | undefined;
  /** Whether the run goes on after a failed item. */
  continues: boolean;
  /** Set if the items start in the caller. */
  auto?: Auto;
}

function optionsOf({ options, fallbacks, isStream }: Request): [GivenOptions, Host | undefined] {
  const given = checkedForCall(options, isStream ? [...CALL_NAMES, 'ordered'] : CALL_NAMES);
  const defaults = checkedForCall(shared.defaults, CALL_NAMES);
  const host = (given.pool ?? defaults.pool)?.[POOL_CORE] as Host | undefined;
  if (!host) return [{ ...fallbacks, ...defaults, ...given }, undefined];
  if (given.processes === 'auto') throw poolRefusal();
  const [misplaced] = Object.keys(pick(given, WORKER_NAMES));
  if (misplaced)
    throw optionError(`\`${misplaced}\` cannot differ between the calls on one pool. Pass it to new Pool() instead.`);
  host.checkOpen();
  const ofPool = pick(host.options, [...RUN_NAMES, 'concurrency', 'recycle']);
  const merged = {
    ...fallbacks,
    ...defaults,
    processes: undefined,
    concurrency: undefined,
    backend: undefined,
    ...ofPool,
    ...given,
  };
  checkAvailable(merged as AnyOptions, host.backend.name);
  return [merged, host];
}

export function start(request: Request, needs: Needs): Started {
  const { items, thunks } = request;
  checkIterable(items);
  const callable = thunks ? { fn: undefined } : callableOf(request.fn);
  const isModule = 'module' in callable;
  const [given, host] = optionsOf(request);
  const [resolved, startsInCaller] = resolveAuto(forForking(given), isModule);
  const backendName = host?.backend.name ?? String(resolved.backend);
  const options = isMerging(resolved) ? forMerging(resolved, isModule, backendName) : resolved;
  if (options.key !== undefined && typeof options.key !== 'function') {
    throw optionError('`key` must be a function of the item, such as (item) => item.site.');
  }
  options.signal?.throwIfAborted();
  const continues = needs.acceptsFailures === true || options.fallback !== undefined || options.stopWhen !== undefined;
  const work: Work = { items, thunks, callable, options, needs, continues };
  if (startsInCaller) return { options, continues, ...startInCaller(work) };

  let scheduler: Scheduler | undefined;
  let source: Source | undefined;
  try {
    const backend = host?.backend ?? backendFor(options);
    scheduler = host?.scheduler ?? new Scheduler(backend, keepingOf(work, backend, options.processes));
    // A resumed call may have nothing left to run.
    if (!host && !options.checkpoint && !backend.startsLate) scheduler.warm(totalOf(items) ?? 1);
    source = sourceOf(itemsFor(items, options));
    const program = source.total === 0 ? undefined : programOf(work, source, backend, scheduler);
    return { options, source, scheduler, program, continues };
  } catch (error) {
    void source?.close();
    if (!host) scheduler?.retireAll();
    // With no descriptor left, even the code that captures or forks cannot be loaded.
    const isStarved = codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';
    if (!host) offerFork(error, options);
    throw isStarved ? startError({ exitCode: null, signal: null, neverStarted: true, error }, undefined) : error;
  }
}
