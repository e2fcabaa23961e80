// From a function and options to a program: this is where the snapshot is taken.

import { Costs } from '../backends/costs';
import { importAfresh } from '../backends/fresh-import';
import type { Assignment, Backend, Program, Worker } from '../backends/types';
import { watchFolder } from '../backends/watchdog';
import { ItemParts } from '../capture/item-parts';
import { Plan } from '../capture/plan';
import { type ModuleFile, nameModule } from '../codec/externals';
import { now } from '../common/clock';
import { context } from '../common/context';
import { isOutputRedirected } from '../common/print';
import { type Bag, noop } from '../common/values';
import type { JobOptions } from '../schedule/job';
import { retryPolicy } from '../schedule/retries';
import { makeResultFolder, removeResultFolder } from '../wire/file';
import type { PlanParts, Settings } from '../wire/settings';
import { ProgramWrites } from '../writes/caller';
import { openDescriptors } from './descriptors';
import type { Callable } from './resolve';
import { type AnyOptions, isMerging } from './types';

const STARTED_AT = Date.now() - process.uptime() * 1000;
const LABELS = ['fn', 'thisArg', 'items', 'setup', 'teardown', 'writes'];

export interface Purpose extends Omit<Partial<Settings>, 'call' | 'returns'>, Pick<Settings, 'call' | 'returns'> {
  /** The third argument for `fn`. */
  array?: unknown;
  trustsPlan?: boolean;
  /** All the items, if they are known. */
  items?: ArrayLike<unknown>;
  /** Whether a progress bar needs all output to pass through the caller. */
  relays?: boolean;
  /** Whether no item holds an object, so that only the members which are used need cross. */
  narrows?: boolean;
  /** The workers that have been started for it. */
  workers?: Worker[];
  /** The job of a pool's own `setup`. */
  base?: Assignment;
}

export function programFor(
  callable: Partial<Callable>,
  options: AnyOptions,
  backend: Backend,
  purpose: Purpose,
): Program {
  const { array, items, trustsPlan = false, relays, base, narrows, workers = [], ...given } = purpose;
  const { thisArg, setup, teardown, timeout, output, concurrency = 1 } = options;
  const { fn, module } = callable;
  if (module) nameModule(module.url);
  const parts: PlanParts = [fn, thisArg, array, setup, teardown];
  const list = Array.isArray(options.writes) ? [...options.writes] : undefined;
  if (list?.length) parts.push(list);
  const warns = options.warnings !== false;
  const isRedirected = backend.copies && given.call !== 'fork' && isOutputRedirected();
  const settings: Settings = {
    module,
    warns,
    timeout: timeout === Number.POSITIVE_INFINITY ? undefined : timeout,
    patient: options.signal !== undefined || Number.isFinite(timeout),
    concurrency: Number.isFinite(concurrency) ? (concurrency as number) : null,
    paces: concurrency === 'auto',
    output:
      output === 'ignore'
        ? 'ignore'
        : output === 'ordered' || relays || backend.relaysOutput || isRedirected
          ? 'relay'
          : 'inherit',
    memoryMb: options.recycle?.memoryMb,
    hasTeardown: teardown !== undefined,
    // A module that the worker imports might take itself for the entry script, and run its main part again.
    argv: module ? undefined : process.argv,
    hasSupervisor: process.send && true,
    startedAt: STARTED_AT,
    depth: context.depth + 1,
    ...backend.settings,
    ...given,
  };
  const merges = isMerging(options);
  const isCall = given.call === 'map' || given.call === 'thunk';
  const watches = backend.copies && !module && !given.isBase && (merges || (warns && !list));
  const inputs = merges && items ? [thisArg, ...(narrows ? [] : Array.from(items))] : undefined;
  const watched = { fn, setup, teardown, list, dropsResults: given.returns === 'nothing', given: inputs };
  const writes = watches ? new ProgramWrites(watched, merges, isCall, warns) : undefined;
  const planOptions = {
    roots: given.call === 'thunk' ? [...parts, ...(array as unknown[])] : parts,
    hooks: writes?.hooks,
    needsHooks: merges,
    warns,
    setup,
    base: base?.program.plan,
    importAfresh,
    narrows,
    preload(files: ModuleFile[]) {
      if (!module) for (const worker of workers) worker.preload?.({ files, argv: process.argv });
    },
    importOwn: module !== undefined,
    sharesMemory: settings.sharesMemory,
    thisArg: 'thisArg' in (options as Bag) ? { value: thisArg } : undefined,
  };
  const costs = backend.copies && isCall ? new Costs() : undefined;
  const began = now();
  const plan = backend.copies
    ? new Plan(
        parts.map((value, at) => [LABELS[at], value]),
        planOptions,
      )
    : undefined;
  if (plan?.variables && !settings.sharesMemory) settings.descriptors = openDescriptors(plan.variables);
  settings.writes = plan && writes && { ...writes.settingsFor(plan), looksAlways: backend.name === 'cluster' };
  if (!plan || !costs) return { parts, settings, plan, writes, trustsPlan };
  costs.ms.packages = plan.packagesMs;
  costs.ms.capture = now() - began - plan.packagesMs;
  const seesOnlyItem = fn && given.call === 'map' && !merges && array === undefined;
  const itemParts = seesOnlyItem ? new ItemParts(fn, plan.sources, () => plan.reachesPackages) : undefined;
  return { parts, settings, plan, writes, trustsPlan, costs, itemParts };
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
