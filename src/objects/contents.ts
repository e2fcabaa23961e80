// The one reader of what an object holds. No getter runs, other than one on an array's index.

import { builtin } from '../common/lazy';
import { isProxy } from '../common/values';

/** The kinds of place in an object. The first three are part of the hashes that checkpoints store. */
export const [PROPERTY, ENTRY, PRIVATE, WHOLE, GETTER, SETTER, PROTOTYPE, INTERNAL] = [0, 1, 2, 3, 4, 5, 6, 7];

export interface Contents {
  /** A kind, a key and a value for each place. A set holds `true` for each member. */
  slots: unknown[];
  /** An array's elements. */
  list?: unknown[];
  /** What has no places: bytes, a date's time, a URL's text. */
  whole?: Uint8Array | number | string;
}

export interface ReadOptions {
  /**
   * The own properties to read, each with its getter and setter. Without this, those that hold the object's data are
   * read: none of an array's or of what has a `whole`, a function's enumerable ones, and all of any other object's.
   */
  keys?(object: object): PropertyKey[];
  /** Adds the places that the language does not show, such as `#private` fields. It is not asked of a plain object. */
  addHidden?(object: object, slots: unknown[]): void;
  /** Whether `list` and `whole` may be the object's own memory, for contents that are used at once. */
  sharesMemory?: boolean;
}

const { types } = builtin('util');
const { getOwnPropertyDescriptor, getPrototypeOf } = Object;

/** The classes of Node's whose instances have a `whole`. */
export const READ_AS_DATA: unknown[] = [Buffer, URL, URLSearchParams];

export function isBytes(value: unknown): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || types.isArrayBuffer(value);
}

const PLAIN = new Set<unknown>([null, ...[Object, Array, Map, Set, Date].map(({ prototype }) => prototype)]);

/** Whether it is one of the language's own kinds of data, with no class of its own. */
export function isPlain(object: object): boolean {
  return (
    typeof object === 'object' && !isProxy(object) && (PLAIN.has(Object.getPrototypeOf(object)) || isBytes(object))
  );
}

/** None for memory that is detached, or that other threads write to. */
export function bytesOf(value: ArrayBufferView | ArrayBuffer): Uint8Array {
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
  if (buffer.byteLength === 0 || types.isSharedArrayBuffer(buffer)) return new Uint8Array(0);
  return new Uint8Array(buffer, ArrayBuffer.isView(value) ? value.byteOffset : 0, value.byteLength);
}

/** An array so long and so empty that it must be read by its keys. */
export function isSparse(array: unknown[]): boolean {
  return array.length > 2 ** 20 && !(array.length >>> 1 in array);
}

/** The members of a set, or the keys and values of a map in turn. */
export function entriesOf(collection: object): unknown[] {
  if (!types.isMap(collection)) return [...Set.prototype.values.call(collection)];
  const entries: unknown[] = [];
  Map.prototype.forEach.call(collection, (value, key) => entries.push(key, value));
  return entries;
}

function wholeOf(object: object): Contents['whole'] {
  if (isBytes(object)) return bytesOf(object);
  if (types.isDate(object)) return Date.prototype.getTime.call(object);
  if (!(object instanceof URL || object instanceof URLSearchParams)) return undefined;
  try {
    return String(object);
  } catch {
    // It only inherits from one, as the prototype of a subclass does.
    return undefined;
  }
}

export function readContents(object: object, { keys, addHidden, sharesMemory }: ReadOptions = {}): Contents {
  const slots: unknown[] = [];
  const contents: Contents = { slots, list: undefined, whole: undefined };
  if (Array.isArray(object)) {
    if (!keys || !isSparse(object)) contents.list = sharesMemory ? object : Array.prototype.concat.call([], object);
    if (!keys) return contents;
    addHidden?.(object, slots);
  } else if (getPrototypeOf(object) !== Object.prototype) {
    const whole = wholeOf(object);
    contents.whole = whole instanceof Uint8Array && !sharesMemory ? whole.slice() : whole;
    if (whole !== undefined && !keys) return contents;
    if (types.isMap(object)) Map.prototype.forEach.call(object, (value, key) => slots.push(ENTRY, key, value));
    else if (types.isSet(object)) Set.prototype.forEach.call(object, (key) => slots.push(ENTRY, key, true));
    addHidden?.(object, slots);
  }
  for (const key of keys?.(object) ?? (typeof object === 'function' ? Object.keys(object) : Reflect.ownKeys(object))) {
    const property = getOwnPropertyDescriptor(object, key) as PropertyDescriptor;
    if (!keys || 'value' in property) slots.push(PROPERTY, key, property.value);
    else slots.push(GETTER, key, property.get, SETTER, key, property.set);
  }
  return contents;
}

/** Calls `visit` for each object that the contents hold, a map's keys among them. */
export function forEachPart(
  { slots, list = [] }: Contents,
  visit: (part: object, kind: number, key: unknown) => void,
): void {
  const isPart = (value: unknown): value is object =>
    (typeof value === 'object' && value !== null) || typeof value === 'function';
  for (let at = 0; at < list.length; at++) if (isPart(list[at])) visit(list[at] as object, PROPERTY, at);
  for (let at = 0; at < slots.length; at += 3) {
    if (isPart(slots[at + 1])) visit(slots[at + 1] as object, ENTRY, slots[at + 1]);
    if (isPart(slots[at + 2])) visit(slots[at + 2] as object, slots[at] as number, slots[at + 1]);
  }
}

export function isWeak(value: unknown): value is object {
  return types.isWeakMap(value) || types.isWeakSet(value);
}

export function weakEntry(weak: object, key: unknown): { value: unknown } | undefined {
  if (types.isWeakSet(weak)) return WeakSet.prototype.has.call(weak, key as object) ? { value: undefined } : undefined;
  return WeakMap.prototype.has.call(weak, key as object)
    ? { value: WeakMap.prototype.get.call(weak, key as object) }
    : undefined;
}

/** A sparse array may be very long, and gives nothing: it must be read by its keys. */
export function listOf(object: object): unknown[] {
  if (!Array.isArray(object)) return entriesOf(object);
  return isSparse(object) ? [] : Array.from(readContents(object, { sharesMemory: true }).list as unknown[]);
}
