// Follows prototypes without running any of the user's code.

import { isObject, isProxy, ownValue } from '../common/values';

export type Class = new (...args: unknown[]) => object;

/** What a function holds as an object: its static members, and those of its prototype. */
export function holdersOf(fn: object): object[] {
  return [fn, ownValue(fn, 'prototype')].filter(isObject);
}

/** The function that `prototype` is the `prototype` of. */
export function constructorOf(prototype: object): Class | undefined {
  const maker = ownValue(prototype, 'constructor');
  const isFunction = typeof maker === 'function' && !isProxy(maker);
  return isFunction && ownValue(maker, 'prototype') === prototype ? (maker as Class) : undefined;
}

/** The prototypes from `prototype` up, nearest first. Ends at a proxy, whose traps must not run. */
export function chainFrom(prototype: object | null): object[] {
  const chain: object[] = [];
  for (let at = prototype; at && !isProxy(at); at = Object.getPrototypeOf(at)) chain.push(at);
  return chain;
}

/** The methods, getters and setters that are the holder's own. */
export function methodsOf(holder: object): [key: string | symbol, fn: object][] {
  return Reflect.ownKeys(holder).flatMap((key) => {
    const { value, get, set } = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
    return [value, get, set].flatMap((fn): [typeof key, object][] => (typeof fn === 'function' ? [[key, fn]] : []));
  });
}
