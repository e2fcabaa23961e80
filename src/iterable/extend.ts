import type { Options } from '../options/types';
import { forkoff, type ItemFn, type Items } from './api';

/** What `forkoff/extend` adds. */
export interface Forkable<T> {
  /** `forkoff(this, fn, options)`. Added by `import 'forkoff/extend'`. */
  forkoff<R, F = never, S = unknown>(
    fn: ItemFn<T, R>,
    options?: Options<Awaited<T>, F, S> | number,
  ): Promise<(Awaited<R> | F)[]>;
}

declare global {
  interface Array<T> extends Forkable<T> {}
  interface ReadonlyArray<T> extends Forkable<T> {}
  interface Set<T> extends Forkable<T> {}
  interface ReadonlySet<T> extends Forkable<T> {}
  interface Map<K, V> extends Forkable<[K, V]> {}
  interface ReadonlyMap<K, V> extends Forkable<[K, V]> {}
  interface IteratorObject<T> extends Forkable<T> {}
  interface AsyncGenerator<T> extends Forkable<T> {}
}

export function forkoffMethod(
  this: Items<unknown>,
  fn: ItemFn<unknown, unknown>,
  options?: Options | number,
): Promise<unknown[]> {
  return forkoff(this, fn, options);
}

export function extendPrototypes(): void {
  const iterator = Object.getPrototypeOf(Object.getPrototypeOf([].values()));
  const asyncGenerator = Object.getPrototypeOf(async function* () {}).prototype;
  for (const prototype of [Array.prototype, Set.prototype, Map.prototype, iterator, asyncGenerator]) {
    Object.defineProperty(prototype, 'forkoff', { value: forkoffMethod, writable: true, configurable: true });
  }
}
