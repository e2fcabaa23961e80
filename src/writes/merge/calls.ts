// Logs a call that may read or change shared objects. The user's own functions log for themselves.

import { builtin, once, upsert } from '../../common/lazy';
import { type AnyFunction, type Bag, isBound, isNative, isObject, isProxy, ownValue } from '../../common/values';
import { isBytes } from '../../objects/contents';
import { chainFrom, holdersOf } from '../../objects/prototypes';
import { objectsBelow } from '../state';
import { CALLEE } from './brands';
import { addByteHandlers } from './byte-methods';
import type { Journal } from './journal';
import { callUntracked, type Invocation, languageHandlers } from './natives';
import * as Op from './ops';
import { isRewritten } from './sources';

const handlers = once(() => {
  const table = languageHandlers();
  addByteHandlers(table);
  return table;
});

type CalleeKind = 'own' | 'language' | 'foreign';

const sorts = new WeakMap<object, CalleeKind>();
const { isAnyArrayBuffer } = builtin('util').types;

/** The language's functions that read nothing of their arguments, and so need no tracker on an object of the item's. */
const markLanguage = once(() => {
  const mark = (holder: object, names: RegExp, level: number): void => {
    for (const key of Object.getOwnPropertyNames(holder).filter((each) => names.test(each) && each !== 'constructor')) {
      const fn = ownValue(holder, key);
      if (typeof fn === 'function' && !isProxy(fn) && isNative(fn)) (fn as unknown as Bag)[CALLEE] = level;
    }
  };
  const typed = Object.getPrototypeOf(Uint8Array.prototype);
  const iterators = [[].values(), (function* () {})()].map((each) =>
    chainFrom(each).find((at) => Object.hasOwn(at, 'next')),
  );
  for (const holder of [Number, Number.prototype, String, Promise.prototype, ...iterators])
    mark(holder as object, /./, Op.NEEDS_NOTHING);
  mark(String.prototype, /^(?!concat)/, Op.NEEDS_NOTHING);
  mark(RegExp.prototype, /^(test|exec)$/, Op.NEEDS_NOTHING);
  mark(Array, /^isArray$/, Op.NEEDS_NOTHING);
  mark(globalThis, /^(parseInt|parseFloat|isNaN|isFinite|Boolean)$/, Op.NEEDS_NOTHING);
  for (const holder of [Array.prototype, typed]) {
    mark(
      holder,
      /^(push|pop|(un)?shift|s[p]?lice|(lastI|i)ndexOf|includes|at|reverse|fill|keys|values|entries|subarray)$/,
      Op.NEEDS_NOTHING,
    );
    mark(holder, /^(forEach|map|filter|some|every|find\w*|reduce\w*|flatMap|sort|join)$/, Op.TAKES_CALLBACK);
  }
  for (const { prototype } of [Map, Set, WeakMap, WeakSet]) {
    mark(prototype, /^(get|set|has|add|delete|clear|keys|values|entries)$/, Op.NEEDS_NOTHING);
    mark(prototype, /^forEach$/, Op.TAKES_CALLBACK);
  }
});

/** A function that was not rewritten cannot get at what items write, so a call of it needs no log either. */
export function markAsWritten(fn: object): void {
  const members = holdersOf(fn).flatMap((holder) => Reflect.ownKeys(holder).map((key) => ownValue(holder, key)));
  for (const each of [fn, ...members]) if (typeof each === 'function' && !isNative(each)) sorts.set(each, 'own');
}

function sortOf(fn: object): CalleeKind {
  if (isProxy(fn)) return 'foreign';
  const known = sorts.get(fn);
  if (known) return known;
  markLanguage();
  const readsDeep = fn === JSON.stringify || fn === String || fn === structuredClone;
  return upsert(sorts, fn, () =>
    isRewritten(fn) ? 'own' : readsDeep || !isNative(fn) || isBound(fn) ? 'foreign' : 'language',
  );
}

/** Whether the call may be made as it was written, by `fn.call`. Such a function is marked, to spare the question next time. */
export function logsForItself(fn: AnyFunction, self: unknown): boolean {
  if (fn === Function.prototype.call) return typeof self === 'function' && sortOf(self) === 'own';
  if (sortOf(fn) !== 'own' || fn.call !== Function.prototype.call) return false;
  (fn as unknown as Bag)[CALLEE] ??= Op.NEEDS_NOTHING;
  return true;
}

const classes = new WeakSet<object>();

export function isClass(maker: unknown): boolean {
  if (classes.has(maker as object)) return true;
  try {
    // This looks at nothing of the class but whether it can construct.
    Reflect.construct(new Proxy(maker as ObjectConstructor, { construct: () => classes }), []);
  } catch {
    return false;
  }
  if (logsForItself(maker as AnyFunction, undefined)) (maker as Bag)[CALLEE] = Op.IS_OWN_CLASS;
  else classes.add(maker as object);
  return true;
}

/** Code without a tracker gets `value`. It may read all that the value leads to, and with `mayChange`, change it. */
export function noteUntrackedUse(journal: Journal, value: unknown, mayChange: boolean): void {
  if (typeof value !== 'object' || value === null) return;
  const { roots, searched, exposed } = journal.handed;
  const isNew = (object: object): boolean => !journal.isShared(object);
  // Each new object is searched once as the item runs, and once more at its end.
  if (searched.has(value)) roots.add(value);
  const enters = (object: object): boolean =>
    isNew(object) && !searched.has(object) && searched.add(object).has(object);
  for (const object of objectsBelow(value, enters)) {
    if (typeof object === 'function' || (isNew(object) && !(isBytes(object) && journal.memoryOf(object)))) continue;
    journal.readWhole(object, Op.READ_DEEP);
    // An item is copied anyway, so watching it costs no more than in proportion.
    const isOfItem = journal.isOfBatch(object);
    if ((!isOfItem && !mayChange) || exposed.has(object)) continue;
    exposed.add(object);
    const isWatched = (part: object): boolean =>
      isOfItem ? journal.isOfBatch(part) || isNew(part) : journal.shared.isOwn(part);
    for (const part of objectsBelow(object, isWatched))
      if (typeof part !== 'function' && !isProxy(part) && isWatched(part) && (isBytes(part) || !isNew(part)))
        journal.expose(part);
  }
}

/** `fn` is about to get `value` as an argument. */
export function noteArgument(journal: Journal, fn: unknown, use: number, value: unknown): void {
  const sort = typeof fn === 'function' && isObject(value) ? sortOf(fn) : 'own';
  if (sort === 'foreign') noteUntrackedUse(journal, value, use !== Op.USED);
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
  for (const value of args) noteArgument(journal, fn, use, value);
  // What a package does to its own captured objects is not tracked.
  if (typeof self === 'object' && self && typeof fn === 'function' && journal.isOfBatch(self))
    noteArgument(journal, fn, use, self);
  return callUntracked(call);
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
    noteArgument(journal, callback, use, given[0]);
    return callUntracked(inner);
  }
  return { ...call, args: [tracked, ...rest] };
}
