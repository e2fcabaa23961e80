// Sets a call up: checks its input, starts its workers, and captures its function meanwhile.

import type { Backend, Program } from '../backends/types';
import { type AnyFunction, codeOf } from '../common/values';
import type { CallOptions, PoolOfCall } from '../options/call';
import { resolveCall } from '../options/call';
import { callableOf } from '../options/resolve';
import type { AnyOptions } from '../options/types';
import { type CheckedCall, itemsFor, programOf, type ResultNeeds, workerPolicyOf } from '../program/call';
import { offerFork } from '../program/fork-offer';
import { backendFor } from '../program/workers';
import { startError } from '../schedule/deaths';
import { Scheduler } from '../schedule/scheduler';
import { checkIterable, type Source, sourceOf, totalOf } from '../schedule/source';
import { type Auto, startInCaller } from './auto';

/** What a pool offers to a call that runs on it. */
export interface Host extends PoolOfCall {
  backend: Backend;
  scheduler: Scheduler;
}

export interface Request extends CallOptions {
  items: unknown;
  fn: unknown;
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

export function start(request: Request, needs: ResultNeeds): Started {
  const { items, thunks } = request;
  checkIterable(items);
  const callable = thunks ? { fn: undefined } : callableOf(request.fn);
  const { options, host, startsInCaller } = resolveCall<Host>(request, 'module' in callable);
  const continues = needs.acceptsFailures === true || options.fallback !== undefined || options.stopWhen !== undefined;
  const work: CheckedCall = { items, thunks, callable, options, needs, continues };
  if (startsInCaller) return { options, continues, ...startInCaller(work) };

  let scheduler: Scheduler | undefined;
  let source: Source | undefined;
  try {
    const backend = host?.backend ?? backendFor(options);
    scheduler = host?.scheduler ?? new Scheduler(backend, workerPolicyOf(work, backend, options.processes));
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
