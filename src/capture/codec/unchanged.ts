// An object of the plan that comes back as it went is the caller's own again. One that changed stays a copy.
import { readPrivates } from '../classes/privates';
import { keysOf } from './keys';
import { Bytes } from './kinds';
import { kindOf, layoutOf, NO_PROTOTYPE } from './layout';

function same(a: unknown, b: unknown): boolean {
  return a instanceof Bytes && b instanceof Bytes ? Buffer.compare(a.bytes, b.bytes) === 0 : Object.is(a, b);
}

function contentsOf(value: object): unknown[] {
  const prototype = Object.getPrototypeOf(value);
  const layout = prototype ? layoutOf(prototype) : NO_PROTOTYPE;
  const kind = kindOf(value, layout);
  const head = kind.head?.(value) ?? [];
  const contents: unknown[] = [prototype, ...head];
  for (const part of kind.body?.(value) ?? []) contents.push(part);
  if (layout.privateClasses.length > 0) contents.push(...readPrivates(value, layout.privateClasses).flat());
  for (const key of keysOf(value, kind, head)) {
    const property = Object.getOwnPropertyDescriptor(value, key);
    if (key !== 'stack') contents.push(key, property?.value, property?.get);
  }
  return contents;
}

/** One level is enough: the parts of `copy` that were unchanged have been swapped for their originals already. */
export function isUnchanged(original: object, copy: object): boolean {
  const [before, after] = [contentsOf(original), contentsOf(copy)];
  return before.length === after.length && before.every((part, at) => same(part, after[at]));
}
