// One place in an object, whatever its kind.

import { privatesOf } from '../capture/classes/original';
import { type Swap, swapOf } from '../common/patches';
import { ownValue } from '../common/values';
import { ABSENT } from '../objects/compare';
import { ENTRY, PRIVATE, PROPERTY } from '../objects/contents';
import { collectionOf, putSlot } from '../objects/write';

/** Runs no getter. A set holds `true` for each member. */
export function getSlot(object: object, kind: number, key: unknown): unknown {
  if (kind === PROPERTY) return Object.hasOwn(object, key as string) ? ownValue(object, key as string) : ABSENT;
  if (kind === PRIVATE) {
    const accessor = privatesOf(object).get(key as string);
    return accessor?.has(object) ? accessor.get(object) : ABSENT;
  }
  const methods = collectionOf(object) as Map<unknown, unknown>;
  return !methods.has.call(object, key) ? ABSENT : methods.get ? methods.get.call(object, key) : true;
}

/** Runs no setter. Gives whether the object took it. */
export function setSlot(object: object, kind: number, key: unknown, value: unknown): boolean {
  if (kind !== PRIVATE) return putSlot(object, kind, key, value);
  const accessor = privatesOf(object).get(key as string);
  accessor?.set(object, value);
  return accessor !== undefined;
}

/** Exchanges what the place holds for `aside`, and back. */
export function slotSwap(object: object, kind: number, key: unknown, aside: unknown): Swap {
  const write = (value: unknown): boolean => setSlot(object, kind, key, value);
  return swapOf(aside, () => getSlot(object, kind, key), write);
}

/** As the user would write the step. */
export function spellStep(kind: number, key: unknown, isOfSet = false): string {
  const shown =
    typeof key === 'string'
      ? JSON.stringify(key.slice(0, 40))
      : typeof key === 'object' || typeof key === 'function'
        ? '…'
        : String(key);
  if (kind === ENTRY) return `.${isOfSet ? 'has' : 'get'}(${shown})`;
  if (typeof key === 'string' && /^#?[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
  return `[${typeof key === 'string' && /^\d+$/.test(key) ? key : shown}]`;
}
