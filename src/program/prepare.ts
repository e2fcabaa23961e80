// From a function and options to a program: this is where the snapshot is taken.

import type { Backend, Program, ProgramRequest } from '../backends/types';
import { watchFolder } from '../backends/watchdog';
import { nameModule } from '../codec/externals';
import { context } from '../common/context';
import { STARTED_AT } from '../common/since-start';
import { timeOrigin } from '../common/time-origin';
import { noop } from '../common/values';
import type { Callable } from '../options/resolve';
import { type AnyOptions, isMerging } from '../options/types';
import type { JobOptions } from '../schedule/job';
import { retryPolicy } from '../schedule/retries';
import { makeResultFolder, removeResultFolder } from '../wire/file';
import type { PlanParts, Settings } from '../wire/settings';
import { memoriesIn } from '../writes/bytes/listed';

export interface ProgramUse
  extends Omit<Partial<Settings>, 'call' | 'returns'>,
    Pick<Settings, 'call' | 'returns'>,
    Pick<ProgramRequest, 'items' | 'narrows' | 'base'> {
  /** The third argument for `fn`. */
  array?: unknown;
  trustsPlan?: boolean;
  /** Whether a progress bar needs all output to pass through the caller. */
  relays?: boolean;
}

export function programFor(
  callable: Partial<Callable>,
  options: AnyOptions,
  backend: Backend,
  purpose: ProgramUse,
): Program {
  const { array, items, trustsPlan = false, relays, base, narrows, ...given } = purpose;
  const { thisArg, setup, teardown, timeout, output, concurrency = 1 } = options;
  const { fn, module } = callable;
  if (module) nameModule(module.url);
  const parts: PlanParts = [fn, thisArg, array, setup, teardown];
  const list = Array.isArray(options.writes) ? [...options.writes] : undefined;
  if (list?.length) parts.push(list, memoriesIn(list, backend.settings?.sharesMemory));
  const warns = options.warnings !== false;
  const settings: Settings = {
    module,
    warns,
    timeout: timeout === Number.POSITIVE_INFINITY ? undefined : timeout,
    patient: options.signal !== undefined || Number.isFinite(timeout),
    concurrency: Number.isFinite(concurrency) ? (concurrency as number) : null,
    paces: concurrency === 'auto',
    output:
      output === 'ignore' ? 'ignore' : output === 'ordered' || relays || backend.relaysOutput ? 'relay' : 'inherit',
    memoryMb: options.recycle?.memoryMb,
    comparesEach: Boolean(options.retries),
    hasTeardown: teardown !== undefined,
    // A module that the worker imports might take itself for the entry script, and run its main part again.
    argv: module ? undefined : process.argv,
    hasSupervisor: process.send && true,
    startedAt: STARTED_AT,
    timeOrigin: timeOrigin(),
    depth: context.depth + 1,
    ...backend.settings,
    ...given,
  };
  const [merges, hasThisArg] = [isMerging(options), 'thisArg' in options];
  return backend.prepare({ parts, settings, trustsPlan, merges, list, hasThisArg, items, narrows, base });
}

/** With the file strategy, makes the program's folder. Gives the way to remove it. */
export function openResultFolder({ settings }: Program, { strategy, tmpdir }: AnyOptions): () => void {
  if (strategy !== 'file') return noop;
  const folder = makeResultFolder(tmpdir);
  const watch = watchFolder(folder);
  settings.folder = folder;
  return () => {
    if (removeResultFolder(folder)) watch.end();
  };
}

export function jobOptionsFor({ batch, retries }: AnyOptions): JobOptions {
  const policy = retryPolicy(retries);
  return { batch: batch === 'auto' ? undefined : batch, retries: policy, tolerant: policy !== undefined };
}
