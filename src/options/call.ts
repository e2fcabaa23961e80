// All that is checked of the options of a call over items, and all that they imply.

import { optionError } from '../common/errors';
import { resolveAuto } from './auto';
import { checkAvailable, forForking, forMerging } from './backends';
import { CALL_NAMES, checkedForCall, pick, poolRefusal, RUN_NAMES, shared, WORKER_NAMES } from './resolve';
import type { AnyOptions, GivenOptions } from './types';
import { isMerging, POOL_CORE } from './types';

export interface CallOptions {
  options: unknown;
  /** Defaults of this kind of call, below `forkoff.defaults`. */
  fallbacks?: AnyOptions;
  /** Whether `ordered` is an option. */
  isStream?: boolean;
}

/** The pool that a call runs on. */
export interface PoolOfCall {
  backend: { name: string };
  options: AnyOptions;
  /** Throws if the pool is closed. */
  checkOpen(): void;
}

function withDefaults<P extends PoolOfCall>({
  options,
  fallbacks,
  isStream,
}: CallOptions): [GivenOptions, P | undefined] {
  const given = checkedForCall(options, isStream ? [...CALL_NAMES, 'ordered'] : CALL_NAMES);
  const defaults = checkedForCall(shared.defaults, CALL_NAMES);
  const host = (given.pool ?? defaults.pool)?.[POOL_CORE] as P | undefined;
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

export function resolveCall<P extends PoolOfCall>(
  request: CallOptions,
  isModule: boolean,
): { options: AnyOptions; host: P | undefined; startsInCaller: boolean } {
  const [given, host] = withDefaults<P>(request);
  const [resolved, startsInCaller] = resolveAuto(forForking(given), isModule);
  const backendName = host?.backend.name ?? String(resolved.backend);
  const options = isMerging(resolved) ? forMerging(resolved, isModule, backendName) : resolved;
  if (options.key !== undefined && typeof options.key !== 'function') {
    throw optionError('`key` must be a function of the item, such as (item) => item.site.');
  }
  options.signal?.throwIfAborted();
  return { options, host, startsInCaller };
}
