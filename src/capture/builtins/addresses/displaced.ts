// A module that a flag preloads runs in a worker too, and may have put its wrapper in the place of a built-in.

import { signatureOf } from '../../../codec/externals';
import { isBound, isNative, isProxy, ownValue } from '../../../common/values';
import { boundParts, internalsOf, proxyParts, readVariable } from '../../../inspect/internals';

/** Wrappers around wrappers are followed this far. */
const MOST_LEVELS = 4;

function heldBy(fn: object): unknown[] {
  if (isProxy(fn)) return proxyParts(fn);
  if (isBound(fn)) return boundParts(fn) ?? [];
  if (isNative(fn)) return [];
  return internalsOf(fn).scopes.flatMap((scope) => Object.keys(scope.object).map((name) => readVariable(scope, name)));
}

/** The function that `wrapper` has displaced from `key`, if it keeps just one with that name and signature. */
export function displacedBy(wrapper: unknown, key: string, signature: string): unknown {
  const isIt = (fn: object): boolean =>
    !isProxy(fn) &&
    String(ownValue(fn, 'name')).toLowerCase().endsWith(key.toLowerCase()) &&
    signatureOf(fn) === signature;
  const seen = new Set<unknown>();
  let level = [wrapper];
  for (let depth = 0; depth <= MOST_LEVELS; depth++) {
    const functions = [...new Set(level)].filter(
      (each): each is object => typeof each === 'function' && !seen.has(each),
    );
    const found = functions.filter(isIt);
    if (found.length > 0) return found.length === 1 ? found[0] : undefined;
    for (const fn of functions) seen.add(fn);
    level = functions.flatMap(heldBy);
  }
  return undefined;
}
