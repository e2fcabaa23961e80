// The built-ins that forkoff replaces in a worker. To capture, each wrapper is the built-in itself.

import type { AnyFunction } from './values';

export const wrappedBuiltins = new WeakMap<object, object>();

/** Replaces a method or a getter. `act` is given the original, bound, and then the arguments. */
export function wrapBuiltin(
  holder: object,
  key: string,
  act: (original: AnyFunction, ...args: unknown[]) => unknown,
): void {
  const property = Object.getOwnPropertyDescriptor(holder, key) ?? {};
  const part = property.get ? 'get' : 'value';
  const original = property[part] as AnyFunction | undefined;
  if (!original) return;
  const { [key]: wrapper } = {
    [key](...args: unknown[]): unknown {
      return act((...given) => original.apply(this, given), ...args);
    },
  };
  wrappedBuiltins.set(wrapper, original);
  Reflect.defineProperty(holder, key, { [part]: wrapper });
}
