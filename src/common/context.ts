// What the code running in a worker can learn about where it is.

import type { AsyncLocalStorage } from 'node:async_hooks';
import { afterFork } from './after-fork';
import { builtin } from './lazy';

/** The worker that is running `fn`. */
export interface WorkerInfo<State = unknown> {
  /** From 1. A worker that replaces another takes its id. */
  readonly id: number;
  /** What `setup` returned. */
  readonly state: State;
  /** Set if the worker is a fork of the caller, and not a spawned process. */
  readonly isForked?: true;
}

export interface ItemContext {
  worker: WorkerInfo;
  job: number;
  index: number;
}

/** How a value from `perProcess` was made. */
export interface Recipe {
  make(): unknown;
  dispose: ((value: unknown) => unknown) | undefined;
  /** Counts up, so a value can depend only on those with a lower one. */
  order: number;
}

interface Context {
  recipes?: { byValue: WeakMap<object, Recipe>; count: number; sources: Set<string> };
  /** The functions that `inCaller` has given, each with the user's own if that is in this process. Absent until there is one. */
  inCaller?: WeakMap<object, object | undefined>;
  /** The same functions, for a fork to number. */
  inCallerList?: Set<WeakRef<object>>;
  /** In a forked worker: for those that it has from the caller, what sends a call there. */
  forwards?: Map<unknown, (args: unknown[], index: number) => unknown>;
  worker: WorkerInfo | undefined;
  /** How many calls this process is inside. */
  depth: number;
  /** Whether this process has run items of its own calls, as the inline back end does. */
  hasRunItems?: boolean;
  /** Tells apart items that run side by side. It slows every promise, so it exists only once that is needed. */
  storage: AsyncLocalStorage<ItemContext> | undefined;
}

// A module that the worker imports may bring another copy of forkoff.
const holder = globalThis as { [key: symbol]: Context | undefined };
const KEY = Symbol.for('forkoff.context');
const outside: Context = { worker: undefined, depth: 0, storage: undefined };

export const context: Context = holder[KEY] ?? outside;

export function publishContext(): void {
  Object.defineProperty(holder, KEY, { value: context });
}

export function runInContext<T>(item: ItemContext, run: () => T): T {
  context.storage ??= new (builtin('async_hooks').AsyncLocalStorage)();
  return context.storage.run(item, run);
}

/** Inside `fn`, `setup` or `teardown`, the worker that runs it. `undefined` anywhere else. */
export function currentWorker<State = unknown>(): WorkerInfo<State> | undefined {
  return (context.storage?.getStore()?.worker ?? context.worker) as WorkerInfo<State> | undefined;
}

export function recipeOf(value: unknown): Recipe | undefined {
  return context.recipes?.byValue.get(value as object);
}

afterFork(() => {
  context.storage = undefined;
});
