// The one writer of objects in place. No setter runs.

import { builtin } from '../common/lazy';
import { type Bag, ownValue } from '../common/values';
import { ABSENT } from './compare';
import { bytesOf, type Contents, ENTRY, isBytes, PROPERTY } from './contents';

const { isDate, isMap, isSet, isWeakMap, isWeakSet } = builtin('util').types;

/** The methods of the language's own collection that the object is, which a subclass cannot have replaced. */
export function collectionOf(object: object): Map<unknown, unknown> | Set<unknown> | undefined {
  if (isMap(object)) return Map.prototype;
  if (isSet(object)) return Set.prototype;
  if (isWeakMap(object)) return WeakMap.prototype as Map<unknown, unknown>;
  return isWeakSet(object) ? (WeakSet.prototype as Set<unknown>) : undefined;
}

/** Writes a property or an entry, or removes it for `ABSENT`. Gives whether the object took that. */
export function putSlot(object: object, kind: number, key: unknown, value: unknown): boolean {
  if (kind === ENTRY) {
    const methods = collectionOf(object) as Map<unknown, unknown> & Set<unknown>;
    Reflect.apply(value === ABSENT ? methods.delete : (methods.set ?? methods.add), object, [key, value]);
    return true;
  }
  const name = key as string;
  if (value === ABSENT) return Reflect.deleteProperty(object, name);
  if (!(name in object) && Object.isExtensible(object)) (object as Bag)[name] = value;
  else if (!Object.hasOwn(object, name))
    return Reflect.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
  else return Reflect.set(object, name, value);
  return true;
}

export function putWhole(object: object, whole: unknown): void {
  if (isBytes(object)) bytesOf(object).set(whole as Uint8Array);
  else if (isDate(object)) Date.prototype.setTime.call(object, whole as number);
  else if (object instanceof URL) object.href = whole as string;
  else if (object instanceof URLSearchParams) {
    for (const key of [...object.keys()]) object.delete(key);
    for (const [key, value] of new URLSearchParams(whole as string)) object.append(key, value);
  }
}

/** Makes `list` the array's elements from `from` on, holes and all. */
export function putElements(array: unknown[], list: unknown[], from = 0): void {
  if (!Reflect.set(array, 'length', from) || list.length === 0) return;
  array.length = from + list.length;
  for (let at = 0; at < list.length; at++) if (at in list) Reflect.set(array, from + at, list[at]);
}

/** Makes the object hold what `readContents` gave. */
export function putContents(object: object, { slots, list, whole }: Contents): void {
  if (whole !== undefined) putWhole(object, whole);
  else if (list) putElements(object as unknown[], list);
  else {
    collectionOf(object)?.clear?.call(object);
    const keys = new Set(slots.filter((_, at) => at % 3 === 1 && slots[at - 1] === PROPERTY));
    for (const key of Reflect.ownKeys(object)) if (!keys.has(key)) Reflect.deleteProperty(object, key);
    for (let at = 0; at < slots.length; at += 3) {
      const [kind, key, value] = slots.slice(at, at + 3) as [number, string, unknown];
      const isSame = kind === PROPERTY && Object.hasOwn(object, key) && Object.is(ownValue(object, key), value);
      if (!isSame) putSlot(object, kind, key, value);
    }
  }
}
