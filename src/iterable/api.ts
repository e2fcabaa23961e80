// The public calls over an iterable, and their types.
import type { AnyFunction } from '../common/values';
import { type Defaults, shared } from '../options/resolve';
import type { ModuleFn, Options, StreamOptions } from '../options/types';
import * as collect from './collect';
import * as search from './search';
import { ResultStream } from './stream';

/** Any iterable or async iterable. Items that are promises are awaited. */
export type Items<T> = Iterable<T> | AsyncIterable<T>;

/** Called in a worker for each item. It gets the array too, if `items` is one and it declares a third parameter. */
export type ItemFn<T, R> = ((item: Awaited<T>, index: number, items: T[]) => R) | ModuleFn;

/** An entry of `forkoff.settled`. */
export type Settled<R> = PromiseSettledResult<R> & {
  /** How long the last try took, in ms. */
  duration: number;
  /** How often the item ran. 0 if its result came from a checkpoint. */
  attempts: number;
  /** The process that ran it last. */
  pid: number | undefined;
};

type With<T, F, S> = Options<Awaited<T>, F, S> | number;

/** `forkoff`, and the calls that hang on it. In each, a number for the options means `processes`. */
export interface Forkoff {
  /**
   * `Promise.all(items.map(fn))` on several processes. `fn` keeps its variables, imports and classes.
   *
   * @example
   * const rate = 1.2;
   * const prices = await forkoff(orders, (order) => price(order) * rate, { processes: 3 });
   */
  <T, R, F = never, S = unknown>(
    items: Items<T>,
    fn: ItemFn<T, R>,
    options?: With<T, F, S>,
  ): Promise<(Awaited<R> | F)[]>;
  /** Runs `fn` for its effects. Results are neither sent nor held. */
  each<T, S = unknown>(items: Items<T>, fn: ItemFn<T, unknown>, options?: With<T, unknown, S>): Promise<void>;
  /** As `Promise.allSettled`, with each item's `duration`, `attempts` and `pid`. */
  settled<T, R, F = never, S = unknown>(
    items: Items<T>,
    fn: ItemFn<T, R>,
    options?: With<T, F, S>,
  ): Promise<Settled<Awaited<R> | F>[]>;
  /** Gives results as they are asked for. `break` stops the work and closes the source. */
  stream<T, R, F = never, S = unknown>(
    items: Items<T>,
    fn: ItemFn<T, R>,
    options?: StreamOptions<Awaited<T>, F, S> | number,
  ): AsyncIterableIterator<Awaited<R> | F>;
  /** The caller's own items for which `fn` gives a truthy value, in input order. */
  filter<T, U extends Awaited<T>, S = unknown>(
    items: Items<T>,
    fn: (item: Awaited<T>, index: number, items: T[]) => item is U,
    options?: With<T, false, S>,
  ): Promise<U[]>;
  filter<T, S = unknown>(items: Items<T>, fn: ItemFn<T, unknown>, options?: With<T, unknown, S>): Promise<Awaited<T>[]>;
  /** Maps, then flattens one level. */
  flatMap<T, R, F = never, S = unknown>(
    items: Items<T>,
    fn: ItemFn<T, R>,
    options?: With<T, F, S>,
  ): Promise<(Awaited<R> | F extends infer V ? (V extends readonly (infer E)[] ? E : V) : never)[]>;
  /** The first item, in input order, for which `fn` gives a truthy value. Stops early. */
  find<T, U extends Awaited<T>, S = unknown>(
    items: Items<T>,
    fn: (item: Awaited<T>, index: number, items: T[]) => item is U,
    options?: With<T, false, S>,
  ): Promise<U | undefined>;
  find<T, S = unknown>(
    items: Items<T>,
    fn: ItemFn<T, unknown>,
    options?: With<T, unknown, S>,
  ): Promise<Awaited<T> | undefined>;
  /** Whether `fn` gives a truthy value for any item. Stops early. */
  some<T, S = unknown>(items: Items<T>, fn: ItemFn<T, unknown>, options?: With<T, unknown, S>): Promise<boolean>;
  /** Whether `fn` gives a truthy value for every item. Stops early. */
  every<T, S = unknown>(items: Items<T>, fn: ItemFn<T, unknown>, options?: With<T, unknown, S>): Promise<boolean>;
  /** Maps in the workers, and folds in the caller, in input order and in constant memory. */
  reduce<T, R, A, F = never, S = unknown>(
    items: Items<T>,
    fn: ItemFn<T, R>,
    combine: (total: A, value: Awaited<R> | F, index: number) => A | PromiseLike<A>,
    initial: A,
    options?: With<T, F, S>,
  ): Promise<A>;
  /** Runs different functions side by side. Typed as a tuple, like `Promise.all`. */
  all<Thunks extends readonly (() => unknown)[] | [], F = never, S = unknown>(
    thunks: Thunks,
    options?: With<Thunks[number], F, S>,
  ): Promise<{ -readonly [K in keyof Thunks]: (Thunks[K] extends () => infer R ? Awaited<R> : never) | F }>;
  /** Options for every later call: `forkoff.defaults.processes = 4`. */
  defaults: Defaults;
}

function call(run: (request: { items: unknown; fn: unknown; options: unknown }) => unknown): AnyFunction {
  return (items, fn, options) => run({ items, fn, options });
}

/** `Promise.all(items.map(fn))` on several processes, and the other calls over an iterable. */
export const forkoff = Object.defineProperties(
  Object.assign(call(collect.map), {
    each: call(collect.each),
    settled: call(collect.settled),
    stream: call((request) => new ResultStream({ ...request, isStream: true })),
    filter: call(collect.filter),
    flatMap: call(collect.flatMap),
    find: call(search.find),
    some: call(search.some),
    every: call(search.every),
    reduce: (items: unknown, fn: unknown, combine: AnyFunction, initial: unknown, options: unknown) =>
      collect.reduce({ items, fn, options }, combine, initial),
    all: collect.all,
  }),
  {
    name: { value: 'forkoff' },
    defaults: {
      enumerable: true,
      get: () => shared.defaults,
      set: (defaults: Defaults) => {
        shared.defaults = defaults;
      },
    },
  },
) as unknown as Forkoff;

/** `forkoff` with a script's defaults: every core, and a progress bar on a terminal once the run passes a second. */
export function parallelMap<T, R, F = never, S = unknown>(
  items: Items<T>,
  fn: ItemFn<T, R>,
  options?: With<T, F, S>,
): Promise<(Awaited<R> | F)[]> {
  return collect.parallelMap({ items, fn, options }) as Promise<(Awaited<R> | F)[]>;
}
