// About how many bytes an item holds, from a bounded look at it. No getter runs.

import { builtin } from '../common/lazy';
import { isProxy, ownValue } from '../common/values';

/** Lighter items are bounded well enough by their number. */
export const HEAVY_BYTES = 4096;
/** Past this many objects, each further one counts as the average, unless it is a buffer. */
const MOST_LOOKS = 500;
/** Past this many elements, the rest of a collection count as those before. */
const MOST_STEPS = 20_000;
const WORD = 16;
/** One item in this many that may hide something is measured. */
const MEASURED = 16;

let [looks, steps, total, mayHide] = [0, 0, 0, false];

function addEach(parts: Iterable<unknown>, count: number): void {
  const before = total;
  let taken = 0;
  for (const part of parts) {
    add(part);
    if (++taken === count || ++steps > MOST_STEPS) break;
  }
  if (taken < count) total += ((total - before) / taken) * (count - taken);
}

function addObject(object: object): void {
  const { isMap, isSet, isAnyArrayBuffer } = builtin('util').types;
  if (isProxy(object)) return;
  const prototype = Object.getPrototypeOf(object);
  if (Array.isArray(object)) addEach(Array.prototype.values.call(object), object.length);
  else if (prototype === Object.prototype) for (const key of Object.keys(object)) add(ownValue(object, key));
  else if (isAnyArrayBuffer(object)) total += object.byteLength;
  else if (isMap(object))
    for (const part of [Map.prototype.keys, Map.prototype.values]) addEach(part.call(object), object.size);
  else if (isSet(object)) addEach(Set.prototype.values.call(object), object.size);
  else if (/^(Blob|File)$/.test(String(ownValue(prototype ?? {}, Symbol.toStringTag)))) total += (object as Blob).size;
  else {
    mayHide ||= prototype !== null && prototype !== Date.prototype;
    for (const key of Reflect.ownKeys(object)) add(ownValue(object, key));
  }
}

function add(value: unknown): void {
  total += WORD;
  if (typeof value === 'string') total += value.length;
  else if (typeof value !== 'object' || value === null) mayHide ||= typeof value === 'function';
  else if (ArrayBuffer.isView(value)) total += value.byteLength;
  else if (++looks <= MOST_LOOKS) addObject(value);
  else total += Math.min(total / looks, HEAVY_BYTES);
}

export function estimateSize(item: unknown): number {
  [looks, steps, total, mayHide] = [0, 0, 0, false];
  add(item);
  return total;
}

/** Weighs the items of one source. What a look cannot see, as in `#private` fields, is learnt from a few real sizes. */
export class SizeEstimator {
  /** Gives the size of an item as it would be sent. */
  measure: ((item: unknown) => number | undefined) | undefined;
  private hiding = 0;
  private hiddenBytes = 0;

  /** Call it once for each item, as it is read. */
  weigh(item: unknown): number {
    const seen = estimateSize(item);
    if (!mayHide) return seen;
    if (this.hiding++ % MEASURED === 0) this.hiddenBytes = Math.max(0, (this.measure?.(item) ?? 0) - seen);
    return seen + this.hiddenBytes;
  }

  estimate(item: unknown): number {
    return estimateSize(item) + (mayHide ? this.hiddenBytes : 0);
  }
}
