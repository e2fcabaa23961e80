// About how many bytes an item holds, from a bounded look at it. No getter runs.
import { builtin } from '../common/lazy';
import { ownValue } from '../common/values';

/** Lighter items are bounded well enough by their number. */
export const HEAVY_BYTES = 4096;
const MOST_LOOKS = 500;
const SAMPLE = 8;
const MOST_KEYS = 64;
const WORD = 16;

let looks = 0;

function weighSample(parts: Iterable<unknown>, count: number, most: number): number {
  let [sum, taken] = [0, 0];
  for (const part of parts) {
    if (taken === most || looks > MOST_LOOKS) break;
    sum += weighPart(part);
    taken++;
  }
  return count * (taken > 0 ? sum / taken : WORD);
}

function weighObject(object: object): number {
  if (ArrayBuffer.isView(object)) return object.byteLength;
  const { isProxy, isMap, isSet, isAnyArrayBuffer } = builtin('util').types;
  if (isProxy(object)) return 0;
  if (Array.isArray(object)) return weighSample(Array.prototype.values.call(object), object.length, SAMPLE);
  if (Object.getPrototypeOf(object) !== Object.prototype) {
    if (isAnyArrayBuffer(object)) return object.byteLength;
    if (isMap(object)) return weighSample(Map.prototype.values.call(object), object.size, SAMPLE);
    if (isSet(object)) return weighSample(Set.prototype.values.call(object), object.size, SAMPLE);
  }
  const keys = Object.keys(object);
  const values = keys.slice(0, MOST_KEYS).map((key) => ownValue(object, key));
  return weighSample(values, keys.length, MOST_KEYS);
}

function weighPart(value: unknown): number {
  looks++;
  if (typeof value === 'string') return WORD + value.length;
  return typeof value === 'object' && value !== null ? WORD + weighObject(value) : WORD;
}

export function weigh(item: unknown): number {
  looks = 0;
  return weighPart(item);
}
