// What the caller added to the global object and to the language's own objects.
import { type Bag, isNative, isObject, ownValue } from '../../common/values';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../modules/global-names';

export function isUserGlobal(name: string): boolean {
  if (!Object.hasOwn(globalThis, name) || NODE_GLOBALS.has(name)) return false;
  if (!LANGUAGE_GLOBALS.has(name)) return true;
  const value = ownValue(globalThis, name);
  return typeof value === 'function' && !isNative(value);
}

const PATCHABLE = 'Object Function Array String Number Boolean BigInt Date RegExp Map Set Promise Math JSON'.split(' ');
/** Methods that the language calls though no source names them. */
const IMPLICIT = new Set(['toJSON', 'toString', 'valueOf']);
const standard = new WeakSet<object>();

/** The properties that the caller put on the language's objects, and that one of `sources` may use. */
export function patchesFor(sources: string[]): [holder: object, key: string][] {
  const makers = PATCHABLE.map((name) => (globalThis as Bag)[name] as object);
  const words = new Set(sources.flatMap((source) => source.match(/[\w$]+/g) ?? []));
  const patches: [object, string][] = [];
  for (const holder of makers.flatMap((maker) => [maker, ownValue(maker, 'prototype')]).filter(isObject)) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      if (!words.has(key) && !IMPLICIT.has(key)) continue;
      const { value, get } = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
      const fn = get ?? value;
      if (typeof fn !== 'function' || standard.has(fn)) continue;
      if (isNative(fn) && !fn.name.startsWith('bound ')) standard.add(fn);
      else patches.push([holder, key]);
    }
  }
  return patches;
}

/** Defines a property, and gives the way to take that back. */
export function patch(holder: object, key: PropertyKey, property: PropertyDescriptor): () => void {
  const before = Object.getOwnPropertyDescriptor(holder, key);
  Reflect.defineProperty(holder, key, { ...property, configurable: true });
  return () => (before ? Reflect.defineProperty(holder, key, before) : Reflect.deleteProperty(holder, key));
}
