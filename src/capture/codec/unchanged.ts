// An object of the plan or of an item that comes back as it went is the caller's own again. One that changed stays a copy.
import { upsert } from '../../common/lazy';
import { type Bag, isObject } from '../../common/values';
import { readPrivates } from '../classes/privates';
import { mayHaveExtraKeys } from './extra-keys';
import { keysOf } from './keys';
import { Bytes } from './kinds';
import { kindOf, layoutOf, NO_PROTOTYPE } from './layout';

const lookupGetter = (Object.prototype as { __lookupGetter__(key: PropertyKey): unknown }).__lookupGetter__;

function same(a: unknown, b: unknown): boolean {
  return a instanceof Bytes && b instanceof Bytes ? Buffer.compare(a.bytes, b.bytes) === 0 : Object.is(a, b);
}

function contentsOf(value: object): unknown[] {
  const prototype = Object.getPrototypeOf(value);
  const layout = prototype ? layoutOf(prototype) : NO_PROTOTYPE;
  const kind = kindOf(value, layout);
  // A part of Node's pool comes back with a buffer of its own.
  const head = kind.name === 'Buffer' ? [new Bytes(value as Buffer)] : (kind.head?.(value) ?? []);
  const contents: unknown[] = [prototype, ...head];
  for (const part of kind.body?.(value) ?? []) contents.push(part);
  if (layout.privateClasses.length > 0) contents.push(...readPrivates(value, layout.privateClasses).flat());
  for (const key of keysOf(value, kind, head)) {
    const property = Object.getOwnPropertyDescriptor(value, key);
    if (key !== 'stack') contents.push(key, property?.value, property?.get);
  }
  return contents;
}

/** Whether the copy has just the original's values, found without the cost of `contentsOf`. */
function isPlainlySame(original: object, copy: object): boolean {
  const prototype = Object.getPrototypeOf(copy);
  if (prototype !== Object.getPrototypeOf(original)) return false;
  if (Array.isArray(copy) && Array.isArray(original) && prototype === Array.prototype) {
    const hasSame = (element: unknown, at: number): boolean =>
      element !== undefined && Object.is(element, original[at]);
    return (
      copy.length === original.length &&
      !mayHaveExtraKeys(copy) &&
      !mayHaveExtraKeys(original) &&
      copy.findIndex((each, at) => !hasSame(each, at)) < 0
    );
  }
  if (prototype !== Object.prototype) return false;
  const [keys, before] = [Reflect.ownKeys(copy), Reflect.ownKeys(original)];
  const hasSame = (key: PropertyKey, at: number): boolean =>
    key === before[at] &&
    !lookupGetter.call(original, key) &&
    !lookupGetter.call(copy, key) &&
    Object.is((copy as Bag)[key], (original as Bag)[key]);
  return keys.length === before.length && keys.every(hasSame);
}

interface Doubt {
  original: object;
  /** The parts in which the copy holds another object than the original does. */
  parts: [was: unknown, is: unknown][];
}

/** Compares the copies in one value with their originals, each as soon as it is complete. */
export class Homecoming {
  private readonly doubts = new Map<unknown, Doubt>();

  /** `known` are the originals that an earlier reading has found unchanged. */
  constructor(private readonly known?: Set<object>) {}

  /** One level is enough: the parts of `copy` that were unchanged have been swapped for their originals already. */
  isUnchanged(original: object, copy: object): boolean {
    if (this.known?.has(original) || isPlainlySame(original, copy)) return true;
    const [before, after] = [contentsOf(original), contentsOf(copy)];
    if (before.length !== after.length) return false;
    const parts = before.flatMap((was, at): Doubt['parts'] => (same(was, after[at]) ? [] : [[was, after[at]]]));
    if (parts.length > 0 && parts.every(([was, is]) => isObject(was) && isObject(is)))
      this.doubts.set(copy, { original, parts });
    return parts.length === 0;
  }

  /** In a cycle, a copy holds one that was not complete yet. Gives the originals whose copies differ by nothing else. */
  unchangedCycles(): Set<object> {
    const { doubts } = this;
    const holders = new Map<unknown, unknown[]>();
    const changed = new Set<unknown>();
    for (const [copy, { parts }] of doubts) {
      for (const [was, is] of parts) {
        if (doubts.get(is)?.original === was) upsert(holders, is, () => []).push(copy);
        else changed.add(copy);
      }
    }
    for (const copy of changed) for (const holder of holders.get(copy) ?? []) changed.add(holder);
    return new Set([...doubts].flatMap(([copy, { original }]) => (changed.has(copy) ? [] : [original])));
  }
}
