// Compares what an object held with what it, or another, holds.

import { type Contents, PROPERTY, WHOLE } from './contents';

/** What a place holds that is not there. */
export const ABSENT = Symbol('absent');

export interface Difference {
  kind: number;
  key: unknown;
  was: unknown;
  value: unknown;
}

type Test = (was: unknown, value: unknown) => boolean;

function isSameWhole({ whole: was }: Contents, { whole }: Contents): boolean {
  return was instanceof Uint8Array && whole instanceof Uint8Array
    ? Buffer.compare(was, whole) === 0
    : Object.is(was, whole);
}

function isSameList(before: unknown[], after: unknown[], isSame: Test): boolean {
  if (before.length !== after.length) return false;
  for (let at = 0; at < before.length; at++) {
    if (!Object.is(before[at], after[at]) && !isSame(before[at], after[at])) return false;
    if (before[at] === undefined && at in before !== at in after) return false;
  }
  return true;
}

const NOTHING: unknown[] = [];

/** Whether both have the same places in the same order. `isSame` is asked about two values that are not identical. */
export function isSameContents(before: Contents, after: Contents, isSame: Test = () => false): boolean {
  return (
    isSameWhole(before, after) &&
    isSameList(before.slots, after.slots, isSame) &&
    isSameList(before.list ?? NOTHING, after.list ?? NOTHING, isSame)
  );
}

function byPlace(slots: unknown[], from: number): Map<unknown, unknown>[] {
  const places: Map<unknown, unknown>[] = [];
  for (let at = from; at < slots.length; at += 3) {
    places[slots[at] as number] ??= new Map();
    places[slots[at] as number].set(slots[at + 1], slots[at + 2]);
  }
  return places;
}

function addSlotDifferences(before: unknown[], after: unknown[], found: Difference[]): void {
  let same = 0;
  while (same < before.length && Object.is(before[same], after[same]) && same < after.length) same++;
  same -= same % 3;
  if (same === before.length && same === after.length) return;
  const [old, fresh] = [byPlace(before, same), byPlace(after, same)];
  for (let kind = 0; kind < Math.max(old.length, fresh.length); kind++) {
    for (const [key, was] of old[kind] ?? []) if (!fresh[kind]?.has(key)) found.push({ kind, key, was, value: ABSENT });
    for (const [key, value] of fresh[kind] ?? []) {
      const was = old[kind]?.has(key) ? old[kind].get(key) : ABSENT;
      if (!Object.is(was, value)) found.push({ kind, key, was, value });
    }
  }
}

/** The places that differ, whatever their order. */
export function differences(before: Contents, after: Contents): Difference[] {
  const found: Difference[] = [];
  addSlotDifferences(before.slots, after.slots, found);
  if (!isSameWhole(before, after)) found.push({ kind: WHOLE, key: undefined, was: before.whole, value: after.whole });
  const [old, list] = [before.list, after.list];
  if (!list || !old) return found;
  if (list.length !== old.length) found.push({ kind: PROPERTY, key: 'length', was: old.length, value: list.length });
  for (let key = 0; key < Math.max(list.length, old.length); key++) {
    if (!Object.is(list[key], old[key]))
      found.push({ kind: PROPERTY, key, was: key in old ? old[key] : ABSENT, value: key in list ? list[key] : ABSENT });
  }
  return found;
}
