// What one object holds, kept so that a later look can tell what has changed. No getter runs.

import { builtin } from '../common/lazy';
import { ownValue } from '../common/values';
import { ABSENT, ENTRY, PRIVATE, PROPERTY, privatesOf } from './slots';

export interface State {
  /** A kind, a key and a value for each place. */
  slots: unknown[];
  /** An array's elements. */
  list?: unknown[];
  /** What has no places: bytes, a date's time, a URL's text. */
  whole?: Uint8Array | number | string;
}

export interface Difference {
  kind: number;
  key: unknown;
  was: unknown;
  value: unknown;
}

/** The kind of a difference in `State.whole`. */
export const WHOLE = 3;

const { types } = builtin('util');

export function isBytes(value: unknown): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || types.isArrayBuffer(value);
}

export function bytesOf(value: ArrayBufferView | ArrayBuffer): Uint8Array {
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
  if (buffer.byteLength === 0 || types.isSharedArrayBuffer(buffer)) return new Uint8Array(0);
  return new Uint8Array(buffer, ArrayBuffer.isView(value) ? value.byteOffset : 0, value.byteLength);
}

function wholeOf(object: object): State['whole'] {
  if (isBytes(object)) return bytesOf(object);
  if (types.isDate(object)) return Date.prototype.getTime.call(object);
  return object instanceof URL || object instanceof URLSearchParams ? String(object) : undefined;
}

/** Unless it `keeps`, the state shares the object's memory. */
export function stateOf(object: object, keeps = true): State {
  const slots: unknown[] = [];
  if (Array.isArray(object)) return { slots, list: keeps ? Array.prototype.concat.call([], object) : object };
  if (Object.getPrototypeOf(object) !== Object.prototype) {
    const whole = wholeOf(object);
    if (whole !== undefined) return { slots, whole: keeps && whole instanceof Uint8Array ? whole.slice() : whole };
    if (types.isMap(object)) Map.prototype.forEach.call(object, (value, key) => slots.push(ENTRY, key, value));
    else if (types.isSet(object)) Set.prototype.forEach.call(object, (key) => slots.push(ENTRY, key, true));
    for (const [name, { has, get }] of privatesOf(object)) if (has(object)) slots.push(PRIVATE, name, get(object));
  }
  const keys = typeof object === 'function' ? Object.keys(object) : Reflect.ownKeys(object);
  for (const key of keys) slots.push(PROPERTY, key, ownValue(object, key));
  return { slots };
}

/** Calls `visit` for each object that the state holds, a map's keys among them. */
export function forEachPart(
  { slots, list = [] }: State,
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

function byPlace(slots: unknown[]): Map<unknown, unknown>[] {
  const places = [new Map(), new Map(), new Map()];
  for (let at = 0; at < slots.length; at += 3) places[slots[at] as number].set(slots[at + 1], slots[at + 2]);
  return places;
}

function slotDifferences(before: unknown[], after: unknown[], found: Difference[]): void {
  let same = 0;
  while (same < before.length && Object.is(before[same], after[same]) && same < after.length) same++;
  same -= same % 3;
  if (same === before.length && same === after.length) return;
  const [old, fresh] = [byPlace(before.slice(same)), byPlace(after.slice(same))];
  for (const kind of [PROPERTY, ENTRY, PRIVATE]) {
    for (const [key, was] of old[kind]) if (!fresh[kind].has(key)) found.push({ kind, key, was, value: ABSENT });
    for (const [key, value] of fresh[kind]) {
      const was = old[kind].has(key) ? old[kind].get(key) : ABSENT;
      if (!Object.is(was, value)) found.push({ kind, key, was, value });
    }
  }
}

export function differences(before: State, object: object): Difference[] {
  const { slots, list, whole } = stateOf(object, false);
  const found: Difference[] = [];
  slotDifferences(before.slots, slots, found);
  const isSame =
    whole instanceof Uint8Array
      ? Buffer.compare(whole, before.whole as Uint8Array) === 0
      : Object.is(whole, before.whole);
  if (!isSame) found.push({ kind: WHOLE, key: undefined, was: before.whole, value: whole });
  const old = before.list;
  if (!list || !old) return found;
  if (list.length !== old.length) found.push({ kind: PROPERTY, key: 'length', was: old.length, value: list.length });
  for (let key = 0; key < Math.max(list.length, old.length); key++) {
    if (!Object.is(list[key], old[key]))
      found.push({ kind: PROPERTY, key, was: key in old ? old[key] : ABSENT, value: key in list ? list[key] : ABSENT });
  }
  return found;
}

export function putWhole(object: object, whole: unknown): void {
  if (isBytes(object)) bytesOf(object).set(whole as Uint8Array);
  else if (types.isDate(object)) Date.prototype.setTime.call(object, whole as number);
  else if (object instanceof URL) object.href = whole as string;
  else if (object instanceof URLSearchParams) {
    for (const key of [...object.keys()]) object.delete(key);
    for (const [key, value] of new URLSearchParams(whole as string)) object.append(key, value);
  }
}
