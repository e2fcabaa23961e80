// A rewritten function shows the text that it had, and fails with the words that it would have.

import { propertySwap, type Swap } from '../../common/patches';
import { type AnyFunction, messageOf } from '../../common/values';
import { wrappedBuiltins } from '../../common/wrappers';

const { toString: textOf } = Function.prototype;
/** Ends each rewritten function and class: the unit, and where in that the original is. */
const MARK = /\/\*\$\$w:([\d ]+):(\d+):(\d+)\*\/\}$/;

/** By id, the text of each unit before it was rewritten. */
export const originals = new Map<string, string>();

export function isRewritten(fn: object): boolean {
  return MARK.test(textOf.call(fn).slice(-64));
}

export function originalTexts(): Swap {
  const value = new Proxy(textOf, {
    apply(_, fn): string {
      const text = textOf.call(fn);
      const [, unit, start, end] = MARK.exec(text.slice(-64)) ?? [];
      return originals.get(unit)?.slice(Number(start), Number(end)) ?? text;
    },
  });
  wrappedBuiltins.set(value, textOf);
  return propertySwap(Function.prototype, 'toString', { value, writable: true });
}

export function typeError(message: string, below: AnyFunction): TypeError {
  const error = new TypeError(message);
  Error.captureStackTrace(error, below);
  return error;
}

/**
 * V8's own words for a value that cannot be iterated or destructured. `probe` does the same with `$$x`, which is the
 * value or a call that gives it, and `text` is what the user wrote in its place.
 */
export function failureOf(probe: string, text: string, value: unknown): string | undefined {
  try {
    new Function('$$x', probe)(probe.includes('$$x()') ? () => value : value);
    return undefined;
  } catch (error) {
    return messageOf(error).replace('$$x', () => text);
  }
}
