// What the language's own functions read and write of the objects that they are given.

import { propertySwap, swapOf } from '../../common/patches';
import { type AnyFunction, type Bag, isObject, ownValue } from '../../common/values';
import { ABSENT } from '../../objects/compare';
import { ENTRY, PROPERTY } from '../../objects/contents';
import { getSlot } from '../slots';
import { stateOf } from '../state';
import type { Journal } from './journal';
import * as Op from './ops';
import { keyIn, readProperty, removeProperty, TrackedPlace } from './tracked-place';

export interface Invocation {
  journal: Journal;
  fn: AnyFunction;
  self: unknown;
  args: unknown[];
  use: number;
}

/** Makes the call, and logs it. */
export type Handler = (call: Invocation) => unknown;

export function callUntracked({ fn, self, args }: Invocation): unknown {
  return Reflect.apply(fn, self, args);
}

/** A handler that logs, and then lets the function run. */
export function loggingHandler(note: (call: Invocation) => void): Handler {
  return (call) => {
    note(call);
    return callUntracked(call);
  };
}

/** A handler for a method, when its object is a shared one. */
function ofShared(handle: (call: Invocation, object: object) => unknown): Handler {
  return (call) => (call.journal.isShared(call.self) ? handle(call, call.self) : callUntracked(call));
}

function assign(journal: Journal, target: unknown, key: unknown, value: unknown): void {
  new TrackedPlace(() => journal, target as object, PROPERTY, key).v = value;
}

const readsSelf = (op: number): Handler => loggingHandler(({ journal, self }) => journal.readWhole(self, op));
const readsFirst = (op: number): Handler => loggingHandler(({ journal, args }) => journal.readWhole(args[0], op));
const readsKey = loggingHandler(({ journal, args }) => readProperty(journal, args[0], args[1]));
const readsEntry = loggingHandler(
  ({ journal, self, args }) => journal.isShared(self) && journal.read(self, ENTRY, args[0]),
);
const changesSelf = loggingHandler(({ journal, self }) => journal.isShared(self) && journal.expose(self));

const push = ofShared((call, object) => {
  const { journal, args, use } = call;
  if (!Array.isArray(object)) return changesSelf(call);
  journal.touch(object);
  journal.keepTail(object, object.length);
  const length = callUntracked(call);
  for (const value of args) journal.ops.push(Op.PUSH, object, value);
  const at = args.length > 0 ? journal.ops.length - Op.LENGTHS[Op.PUSH] : undefined;
  if (use !== Op.UNUSED) journal.pending.add(use, length, at, () => journal.read(object, PROPERTY, 'length'));
  return length;
});

const fill = ofShared(({ journal, args: [value, ...range] }, object) => {
  const { length } = object as unknown[];
  const [from, to] = spanOf(length, ...range);
  journal.read(object, PROPERTY, 'length');
  for (let at = from; at < to; at++) assign(journal, object, at, value);
  return object;
});

const storesEntry = ofShared(({ journal, fn, args }, object) => {
  // A collection stores -0 as 0.
  journal.set(object, ENTRY, Object.is(args[0], -0) ? 0 : args[0], fn.name === 'add' ? true : args[1]);
  return object;
});

const deletesEntry = ofShared(({ journal, args: [key], use }, object) => {
  const had = getSlot(object, ENTRY, key) !== ABSENT;
  const wasOwn = journal.readsOf(object).find(ENTRY, key)?.isOwn;
  journal.set(object, ENTRY, key, ABSENT);
  if (!wasOwn) journal.pending.add(use, had, undefined, () => journal.readWhole(object, Op.READ_SHAPE));
  return had;
});

const clears = ofShared(({ journal }, object) => {
  const { slots } = stateOf(object);
  journal.touch(object);
  for (let at = slots.length - 3; at >= 0; at -= 3)
    if (slots[at] === ENTRY) journal.put(object, ENTRY, slots[at + 1], ABSENT);
  journal.ops.push(Op.CLEAR, object);
  journal.readsOf(object).isWiped = true;
});

const assigns: Handler = (call) => {
  const { journal, args } = call;
  for (const source of args.slice(1)) journal.readWhole(source, Op.READ_ALL);
  if (!journal.isShared(args[0])) return callUntracked(call);
  const merged: Bag = Object.assign(Object.create(null), ...args.slice(1));
  for (const key of Reflect.ownKeys(merged)) assign(journal, args[0], key, merged[key]);
  return args[0];
};

/** A lock could not be taken back, so only the caller's object gets it. */
const reshapes: Handler = (call) => {
  const { journal, fn, self, args } = call;
  const [target, ...rest] = args;
  if (!journal.isShared(target)) return callUntracked(call);
  journal.touch(target);
  const properties =
    fn.name === 'defineProperty'
      ? { [rest[0] as string]: rest[1] }
      : fn.name === 'defineProperties'
        ? (rest[0] as Bag)
        : {};
  for (const key of Reflect.ownKeys(properties))
    journal.swap(propertySwap(target, key, properties[key] as PropertyDescriptor));
  if (fn.name === 'setPrototypeOf')
    journal.swap(
      swapOf(
        rest[0] as object,
        () => Object.getPrototypeOf(target),
        (prototype) => Reflect.setPrototypeOf(target, prototype),
      ),
    );
  journal.ops.push(Op.RESHAPE, target, fn.name, rest);
  return self === Reflect || target;
};

/** The indexes that `slice` would take. */
export function spanOf(length: number, from?: unknown, to?: unknown): [number, number] {
  const clamp = (given: unknown): number => {
    const at = Math.trunc(Number(given)) || 0;
    return at < 0 ? Math.max(0, length + at) : Math.min(length, at);
  };
  return [clamp(from), to === undefined ? length : clamp(to)];
}

export function register(table: Map<unknown, Handler>, holder: object, names: string | RegExp, handler: Handler): void {
  const keys =
    typeof names === 'string' ? names.split(' ') : Object.getOwnPropertyNames(holder).filter((key) => names.test(key));
  for (const key of keys)
    if (key !== 'constructor' && isObject(ownValue(holder, key))) table.set(ownValue(holder, key), handler);
}

/** Any other function of the language's reads the whole of each object, but not what that holds. */
export function languageHandlers(): Map<unknown, Handler> {
  const table = new Map<unknown, Handler>();
  const add = register.bind(undefined, table);
  for (const { prototype } of [Array, Map, Set, WeakMap, WeakSet, Date]) add(prototype, /./, readsSelf(Op.READ_ALL));
  add(Array.prototype, 'join toString flat', readsSelf(Op.READ_DEEP));
  add(Array.prototype, 'pop shift unshift splice sort reverse copyWithin', changesSelf);
  add(
    Array.prototype,
    'concat',
    loggingHandler(({ journal, self, args }) =>
      [self, ...args].map((each) => Array.isArray(each) && journal.readWhole(each, Op.READ_ALL)),
    ),
  );
  add(Array.prototype, 'push', push);
  add(Array.prototype, 'fill', fill);
  for (const { prototype } of [Map, Set, WeakMap, WeakSet]) {
    add(prototype, 'get has', readsEntry);
    add(prototype, 'set add', storesEntry);
    add(prototype, 'delete', deletesEntry);
    add(prototype, 'clear', clears);
    add(prototype, /^getOrInsert/, changesSelf);
  }
  add(Date.prototype, /^set/, changesSelf);
  add(URLSearchParams.prototype, 'set append delete sort', changesSelf);
  add(
    Object.prototype,
    'hasOwnProperty',
    loggingHandler(({ journal, self, args }) => readProperty(journal, self, args[0])),
  );
  add(Object.prototype, 'toString', callUntracked);
  add(Object, 'keys getOwnPropertyNames', readsFirst(Op.READ_SHAPE));
  add(Object, 'hasOwn getOwnPropertyDescriptor', readsKey);
  add(Object, 'is isFrozen getPrototypeOf create', callUntracked);
  add(Object, 'assign', assigns);
  for (const holder of [Object, Reflect]) add(holder, Op.RESHAPERS.join(' '), reshapes);
  add(Reflect, 'get has', readsKey);
  add(Reflect, 'set', (call) => {
    const [target, key, value] = call.args;
    const isPlain =
      call.journal.isShared(target) &&
      (Object.getOwnPropertyDescriptor(target, key as string)?.writable ?? !((key as string) in target));
    return isPlain
      ? call.journal.set(target as object, PROPERTY, keyIn(target as object, key), value)
      : callUntracked(call);
  });
  add(Reflect, 'deleteProperty', (call) =>
    call.journal.isShared(call.args[0])
      ? removeProperty(call.journal, call.args[0], call.args[1])
      : callUntracked(call),
  );
  add(Array, 'isArray of', callUntracked);
  add(Promise, 'resolve reject', callUntracked);
  add(Function.prototype, 'bind', callUntracked);
  return table;
}
