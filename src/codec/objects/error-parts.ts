// An error on its way out of a worker matters more than any one of its parts, so those may be dropped.
import { builtin } from '../../common/lazy';
import { keyOf, linksOf, type ValuePath } from '../value-path';
import type { Workarounds } from '../workarounds';

/** Past this many, a field goes whole: each part costs another try. */
const MOST_PARTS = 30;

export function isError(value: unknown): boolean {
  const { isNativeError, isProxy } = builtin('util').types;
  return isNativeError(value) || (!isProxy(value) && value instanceof Error);
}

/** Has the next try leave out the last property on `valuePath` within an error. Gives false if there is none. */
export function dropErrorPart(valuePath: ValuePath | undefined, workarounds: Workarounds, whole: boolean): boolean {
  const links = linksOf(valuePath);
  const start = links.findIndex(({ value }) => isError(value));
  const properties: [holder: object, key: PropertyKey][] = [];
  for (const link of start < 0 ? [] : links.slice(start + 1)) {
    const [holder, key] = [link.up?.value as object, keyOf(link)];
    // A function or a class that lacks a part would fail later, and far from here.
    if (link.variableStep || key === '__proto__' || typeof holder === 'function') break;
    if (key !== undefined && !Array.isArray(holder) && Object.hasOwn(holder, key)) properties.push([holder, key]);
  }
  const chosen = properties.at(whole || workarounds.tries > MOST_PARTS ? 0 : -1);
  if (!chosen || workarounds.skips(...chosen)) return false;
  workarounds.skip(...chosen);
  return true;
}
