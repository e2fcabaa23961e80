// Logs a call that may read or change shared objects. The user's own functions log for themselves.

import { builtin, once, upsert } from '../../common/lazy';
import { type AnyFunction, isBound, isNative, isObject, sourceOf } from '../../common/values';
import { isBytes } from '../../objects/contents';
import { addByteHandlers } from './byte-methods';
import type { Journal } from './journal';
import { type Invocation, languageHandlers, plainly } from './natives';
import * as Op from './ops';
import { walk } from './shared';

/** How much of a new object is searched for shared ones; and the most of what is captured that a package may change. */
const MOST_SEARCHED = 200;
const MOST_EXPOSED = 1000;

const handlers = once(() => {
  const table = languageHandlers();
  addByteHandlers(table);
  return table;
});

const sorts = new WeakMap<object, 'own' | 'language' | 'foreign'>();
const { isProxy, isAnyArrayBuffer } = builtin('util').types;

function sortOf(fn: object): 'own' | 'language' | 'foreign' {
  return upsert(sorts, fn, () => {
    if (sourceOf(fn).includes('$$w.')) return 'own';
    const readsDeep = fn === JSON.stringify || fn === String || fn === structuredClone;
    return readsDeep || isProxy(fn) || !isNative(fn) || isBound(fn) ? 'foreign' : 'language';
  });
}

/** Code without a tracker gets `value`. It may read all that the value leads to, and with `mayChange`, change it. */
export function handOver(journal: Journal, value: unknown, mayChange: boolean): void {
  if (typeof value !== 'object' || value === null) return;
  const isNew = (object: object): boolean => !journal.isShared(object);
  for (const object of walk(value, MOST_SEARCHED, isNew)) {
    if (typeof object === 'function' || (isNew(object) && !(isBytes(object) && journal.memoryOf(object)))) continue;
    journal.readWhole(object, Op.READ_DEEP);
    // An item is copied anyway, so watching it costs no more than in proportion.
    const isOfItem = journal.isLent(object);
    if (!isOfItem && !mayChange) continue;
    const enters = (part: object): boolean =>
      isOfItem ? journal.isLent(part) || isNew(part) : journal.shared.isOwn(part);
    const parts = walk(object, isOfItem ? Number.POSITIVE_INFINITY : MOST_EXPOSED, enters);
    for (const part of isOfItem || parts.size <= MOST_EXPOSED ? parts : [])
      if (typeof part !== 'function' && !isProxy(part) && enters(part) && (isBytes(part) || !isNew(part)))
        journal.expose(part);
  }
}

/** `fn` is about to get `value` as an argument. */
export function give(journal: Journal, fn: unknown, use: number, value: unknown): void {
  const sort = typeof fn === 'function' && isObject(value) ? sortOf(fn) : 'own';
  if (sort === 'foreign') handOver(journal, value, use !== Op.USED);
  // A new view reads nothing of its buffer.
  else if (sort === 'language' && !isAnyArrayBuffer(value)) journal.readWhole(value, Op.READ_ALL);
}

export function invoke(call: Invocation): unknown {
  const { journal, fn, self, args, use } = call;
  if (fn === Function.prototype.call)
    return invoke({ ...call, fn: self as AnyFunction, self: args[0], args: args.slice(1) });
  if (fn === Function.prototype.apply || fn === Reflect.apply) {
    const [target, receiver, list] = fn === Reflect.apply ? args : [self, ...args];
    journal.readWhole(list, Op.READ_ALL);
    return invoke({ ...call, fn: target as AnyFunction, self: receiver, args: Array.from((list ?? []) as unknown[]) });
  }
  const handler = handlers().get(fn);
  if (handler) return handler(withTrackedCallback(call));
  for (const value of args) give(journal, fn, use, value);
  // What a package does to its own captured objects is not tracked.
  if (typeof self === 'object' && self && typeof fn === 'function' && journal.isLent(self))
    give(journal, fn, use, self);
  return plainly(call);
}

/** As in `keys.forEach(seen.add, seen)` and `rows.map(JSON.stringify)`. */
function withTrackedCallback(call: Invocation): Invocation {
  const { journal, fn, args, use } = call;
  const [callback, ...rest] = args;
  if (
    typeof callback !== 'function' ||
    !/^(forEach|map|filter|flatMap|some|every)$/.test(fn.name) ||
    sortOf(callback) === 'own'
  )
    return call;
  function tracked(this: unknown, ...given: unknown[]): unknown {
    const inner = {
      journal,
      fn: callback as AnyFunction,
      self: this,
      args: given,
      use: fn.name === 'forEach' ? Op.UNUSED : Op.USED,
    };
    if (handlers().has(callback)) return invoke(inner);
    give(journal, callback, use, given[0]);
    return plainly(inner);
  }
  return { ...call, args: [tracked, ...rest] };
}
