// The one way in which an item reaches `fn`, wherever it runs.

import type { AnyFunction } from './values';

/**
 * `map` passes the item and its index, `spread` an array of arguments, `fork` the link to the parent. `thunk` calls the item.
 * `perform` passes a task and the script's context.
 */
export type CallKind = 'map' | 'spread' | 'fork' | 'thunk' | 'perform';

/** It may be `fn` itself, so call it with no `this`. */
export type Invoke = (item: unknown, index: number) => unknown;

export function invokerOf(call: CallKind, fn: AnyFunction, [, thisArg, array]: unknown[]): Invoke {
  // A lone primitive comes bare.
  if (call === 'spread') return (item) => (Array.isArray(item) ? fn.apply(thisArg, item) : fn.call(thisArg, item));
  if (call === 'thunk') return (item) => (item as AnyFunction).call(thisArg);
  if (call === 'fork') return (parent) => fn.call(thisArg, parent);
  if (call === 'perform') return (task) => fn.call(thisArg, task, array);
  if (array !== undefined) return (item, index) => fn.call(thisArg, item, index, array);
  return thisArg === undefined ? fn : fn.bind(thisArg);
}
