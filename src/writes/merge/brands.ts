// Marks that rewritten code looks for before it tells the tracker anything, so that its own objects cost it next to nothing.

import { builtin } from '../../common/lazy';
import type { Bag } from '../../common/values';
import { isOpaque } from '../../objects/walk';

/**
 * A private symbol of V8's (src/runtime/runtime-symbol.cc) is as quick to read as any property. No reflection shows it,
 * no proxy sees it, nothing inherits it, and a frozen object takes it.
 */
function privateSymbols(): symbol[] {
  const { setFlagsFromString } = builtin('v8');
  setFlagsFromString('--allow-natives-syntax');
  try {
    return builtin('vm').runInThisContext('[%CreatePrivateSymbol("shared"), %CreatePrivateSymbol("callee")]');
  } finally {
    if (!process.execArgv.includes('--allow-natives-syntax')) setFlagsFromString('--no-allow-natives-syntax');
  }
}

/**
 * `SHARED` is on each object that may be shared. It holds a byte for each index, which is 1 once the running item's read
 * of that has been logged. `CALLEE` is on a function, and holds what a call of it needs.
 */
export const [SHARED, CALLEE] = privateSymbols();

const NOTHING_READ = new Uint8Array(0);

export function markShared(object: object): void {
  if (!isOpaque(object)) (object as Bag)[SHARED] ??= NOTHING_READ;
}

/** By place in the code, the object that was last logged as read there. */
export type SiteCache = unknown[];

const usedCaches: [SiteCache, number][] = [];
const indexReads = new Map<object, number>();

export function rememberRead(cache: SiteCache, site: number, object: object): void {
  if (cache[site] === undefined) usedCaches.push([cache, site]);
  cache[site] = object;
}

/** A list gets its bytes only once it has been read often enough to repay them. */
export function rememberIndex(list: ArrayLike<unknown>, index: number): void {
  const marked = list as unknown as Record<symbol, Uint8Array>;
  if (marked[SHARED] === NOTHING_READ) {
    const count = (indexReads.get(list) ?? 0) + 1;
    indexReads.set(list, count);
    if (count > 32 + list.length / 256) marked[SHARED] = new Uint8Array(list.length);
  }
  marked[SHARED][index] = 1;
}

/** From now on each read is logged again: of `object`, or else of all. */
export function forgetReads(object?: object): void {
  if (usedCaches.length > 0) for (const [cache, site] of usedCaches.splice(0)) cache[site] = undefined;
  if (indexReads.size === 0) return;
  for (const list of object ? [object] : [...indexReads.keys()])
    if (indexReads.delete(list)) (list as Bag)[SHARED] = NOTHING_READ;
}
