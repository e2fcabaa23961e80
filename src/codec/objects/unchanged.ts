// An object of the plan or of an item that comes back as it went is the caller's own again. One that changed stays a copy.

import { builtin, upsert } from '../../common/lazy';
import { isObject } from '../../common/values';
import { isSameContents } from '../../objects/compare';
import { type Contents, INTERNAL, isSparse, PROTOTYPE, readContents } from '../../objects/contents';
import { type Classes, NO_PROTOTYPE } from '../classes';
import { mayHaveExtraKeys } from '../extra-keys';
import { keysOf } from './keys';
import { Bytes } from './kinds';
import { kindOf } from './layout';

const ALL_KEYS = { keys: Reflect.ownKeys };

/** All that a copy of `value` would be made from, other than an error's stack. */
export function contentsOf(value: object, classes: Classes, sharesMemory = true): Contents {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype && !builtin('util').types.isArgumentsObject(value))
    return readContents(value, ALL_KEYS);
  const layout = prototype ? classes.layoutOf(prototype) : NO_PROTOTYPE;
  const kind = kindOf(value, layout, classes);
  // A part of Node's pool comes back with a buffer of its own.
  const head = kind.name === 'Buffer' ? [] : (kind.head?.(value) ?? []);
  const isBareList = Array.isArray(value) && !isSparse(value) && !mayHaveExtraKeys(value);
  return readContents(value, {
    sharesMemory,
    keys: () => (isBareList ? [] : keysOf(value, kind, head).filter((key) => key !== 'stack')),
    addHidden(_, slots) {
      slots.push(PROTOTYPE, undefined, prototype);
      const privates =
        layout.privateClasses.length > 0 ? classes.readPrivates(value, layout.privateClasses).flat() : [];
      for (const [at, part] of [...head, ...privates].entries()) slots.push(INTERNAL, at, part);
    },
  });
}

function areSameBytes(was: unknown, value: unknown): boolean {
  return was instanceof Bytes && value instanceof Bytes && Buffer.compare(was.bytes, value.bytes) === 0;
}

/** Whether the copy holds all that the original does, however deep, and nothing else. */
export function isSameThroughout(original: object, copy: object, classes: Classes): boolean {
  const pairs = new Map<unknown, unknown>([[original, copy]]);
  const isData = (value: unknown): boolean =>
    typeof value === 'object' && value !== null && !builtin('util').types.isProxy(value);
  const mayBeSame = (was: unknown, is: unknown): boolean =>
    was instanceof Bytes ? areSameBytes(was, is) : isData(was) && isData(is) && upsert(pairs, was, () => is) === is;
  for (const [was, is] of pairs)
    if (!isSameContents(contentsOf(was as object, classes), contentsOf(is as object, classes), mayBeSame)) return false;
  return true;
}

interface PendingMatch {
  original: object;
  /** The parts in which the copy holds another object than the original does. */
  parts: [was: unknown, is: unknown][];
}

/** Compares the copies in one value with their originals, each as soon as it is complete. */
export class UnchangedCopyMatcher {
  private readonly pending = new Map<unknown, PendingMatch>();

  /** `known` are the originals that an earlier reading has found unchanged. */
  constructor(
    private readonly classes: Classes,
    private readonly known?: Set<object>,
  ) {}

  /** One level is enough: the parts of `copy` that were unchanged have been swapped for their originals already. */
  isUnchanged(original: object, copy: object, was = contentsOf(original, this.classes)): boolean {
    if (this.known?.has(original)) return true;
    const parts: PendingMatch['parts'] = [];
    const mayBeSame = (part: unknown, is: unknown): boolean =>
      areSameBytes(part, is) || (isObject(part) && isObject(is) && parts.push([part, is]) > 0);
    if (!isSameContents(was, contentsOf(copy, this.classes), mayBeSame)) return false;
    if (parts.length > 0) this.pending.set(copy, { original, parts });
    return parts.length === 0;
  }

  /** In a cycle, a copy holds one that was not complete yet. Gives the originals whose copies differ by nothing else. */
  unchangedCycles(): Set<object> {
    const { pending } = this;
    const holders = new Map<unknown, unknown[]>();
    const changed = new Set<unknown>();
    for (const [copy, { parts }] of pending) {
      for (const [was, is] of parts) {
        if (pending.get(is)?.original === was) upsert(holders, is, () => []).push(copy);
        else changed.add(copy);
      }
    }
    for (const copy of changed) for (const holder of holders.get(copy) ?? []) changed.add(holder);
    return new Set([...pending].flatMap(([copy, { original }]) => (changed.has(copy) ? [] : [original])));
  }
}
