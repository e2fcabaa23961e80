// Turns what the caller passed into checked options.

import { entryFile } from '../capture/modules/ownership';
import { context } from '../common/context';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { show } from '../common/text';
import { fileOf } from '../common/urls';
import { type AnyFunction, type Bag, isObject } from '../common/values';
import type { ModuleFunction } from '../wire/settings';
import { CHECKS, checkAll } from './checks';
import type { AnyOptions, GivenOptions, Options } from './types';

type Name = keyof AnyOptions;

export const LAUNCH_NAMES: Name[] = ['env', 'cwd', 'execArgv'];
/** The options that say what the workers are, and so belong to a pool and not to a call on it. */
export const WORKER_NAMES: Name[] = ['concurrency', 'isolate', 'recycle', 'backend', ...LAUNCH_NAMES];
export const RUN_NAMES: Name[] = ['strategy', 'tmpdir', 'batch', 'timeout', 'signal', 'retries', 'output', 'warnings'];
const SHARED_NAMES: Name[] = ['processes', 'setup', 'teardown', ...WORKER_NAMES, ...RUN_NAMES];
export const CALL_NAMES: Name[] = [
  ...SHARED_NAMES,
  'thisArg',
  'fallback',
  'stopWhen',
  'key',
  'progress',
  'total',
  'checkpoint',
  'writes',
  'pool',
];
export const POOL_NAMES: Name[] = [...SHARED_NAMES, 'idleTimeout', 'maxQueue'];
export const TASK_NAMES: Name[] = [...RUN_NAMES, 'thisArg', 'key', 'worker', 'priority'];
export const FORK_NAMES: Name[] = [...LAUNCH_NAMES, 'thisArg', 'timeout', 'signal', 'warnings', 'stdio', 'backend'];

// biome-ignore lint/suspicious/noExplicitAny: defaults serve calls over every type of item
export type Defaults = Options<any, unknown, any>;

export const shared: { defaults: Defaults } = { defaults: {} };

export function poolRefusal(): Error {
  return optionError(
    "A Pool cannot have `processes: 'auto'`: its tasks always run in its workers. Give a number, or leave it out.",
  );
}

/** For all but the calls over an iterable. */
export function checked(given: unknown, names: readonly Name[]): AnyOptions {
  const options = checkedForCall(given, names);
  if (options.processes === 'auto') throw poolRefusal();
  return options as AnyOptions;
}

/** Checks options, and leaves out those set to `undefined`. A number stands for `processes`. */
export function checkedForCall(given: unknown, names: readonly Name[]): GivenOptions {
  if (given === undefined) return {};
  const options = typeof given === 'number' && names.includes('processes') ? { processes: given } : given;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw optionError(
      `The options must be an object${names.includes('processes') ? ' or a number of processes' : ''}, not ${show(given)}.`,
    );
  }
  checkAll(options as Bag, CHECKS, names);
  // An arrow's `this` may well be undefined.
  return Object.fromEntries(
    Object.entries(options).filter(([name, value]) => value !== undefined || name === 'thisArg'),
  );
}

export function pick(options: GivenOptions, names: readonly Name[]): AnyOptions {
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name as Name)));
}

/** Those of `forkoff.defaults` that are among `names`. A pool has every core for `'auto'`, and spawns for `'fork'`. */
export function defaultsFor(names: readonly Name[]): AnyOptions {
  const defaults = checkedForCall(shared.defaults, CALL_NAMES);
  const isForCalls = (name: Name): boolean =>
    (name === 'processes' && defaults.processes === 'auto') || (name === 'backend' && defaults.backend === 'fork');
  return pick(
    defaults,
    names.filter((name) => !isForCalls(name)),
  );
}

export function pathOf(path: string | URL): string {
  return builtin('path').resolve(typeof path === 'string' ? path : builtin('url').fileURLToPath(path));
}

export type Callable = { fn: AnyFunction; module?: undefined } | { fn?: undefined; module: ModuleFunction };

export function callableOf(fn: unknown): Callable {
  if (typeof fn === 'function') return { fn: fn as AnyFunction };
  if (!isObject(fn) || !('module' in fn))
    throw optionError(`\`fn\` must be a function or { module, export }, not ${show(fn)}.`);
  const any = (): void => {};
  checkAll(fn as Bag, { module: any, export: any }, ['module', 'export'], 'fn.');
  const { module, export: name = 'default' } = fn as Bag;
  if (typeof name !== 'string') throw optionError(`\`export\` must be a string, not ${show(name)}.`);
  const text = isObject(module) ? (module as URL).href : module;
  const url =
    typeof text === 'string' && builtin('path').isAbsolute(text) ? builtin('url').pathToFileURL(text).href : text;
  if (typeof url === 'string' && URL.canParse(url)) {
    if (context.depth > 0 || fileOf(url) !== (entryFile() ?? '')) return { module: { url, export: name } };
    throw optionError(
      '`module` is the entry script, which must not run again. Pass the function itself, or move it to another module.',
    );
  }
  throw optionError(
    `\`module\` must be a URL or an absolute path, not ${show(module)}. Use new URL('./work.js', import.meta.url).`,
  );
}
