// Which own properties of an object are copied.

import { upsert } from '../../common/lazy';
import { isOverlay, standIns } from '../classes';
import { mayHaveExtraKeys } from '../extra-keys';
import { ARGUMENTS_KIND, ARRAY_KIND, type Kind } from './kinds';

const internalSymbols = new Map<Kind, Set<string>>();

export function keysOf(value: object, kind: Kind, head: unknown[]): PropertyKey[] {
  if (kind === ARGUMENTS_KIND || kind.isShared) return [];
  if (kind.indexed) {
    const list = value as ArrayLike<unknown>;
    if (!ArrayBuffer.isView(value))
      return Reflect.ownKeys(value).slice(list.length === undefined ? 0 : list.length + 1);
    return mayHaveExtraKeys(list) ? Reflect.ownKeys(value).slice(list.length) : [];
  }
  let keys = Reflect.ownKeys(value);
  if (kind === ARRAY_KIND) keys = keys.filter((key) => key !== 'length');
  if (standIns.has(value)) keys = keys.filter((key) => !isOverlay(Object.getOwnPropertyDescriptor(value, key)));
  if (!kind.internalKeys) return keys;
  if (!kind.isExtended) return keys.filter((key) => typeof key === 'string');
  const internal = upsert(
    internalSymbols,
    kind,
    () => new Set(Object.getOwnPropertySymbols(kind.make(...head)).map(String)),
  );
  return keys.filter((key) => typeof key === 'string' || !internal.has(String(key)));
}
