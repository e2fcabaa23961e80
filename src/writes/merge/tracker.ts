// `$$w`, which rewritten functions call. With no item running, as in the caller or in `setup`, it logs nothing.

import type { AsyncLocalStorage } from 'node:async_hooks';
import { builtin } from '../../common/lazy';
import { type AnyFunction, type Bag, isObject } from '../../common/values';
import { ENTRY, PRIVATE, PROPERTY } from '../../objects/contents';
import { collectionOf, peek } from '../slots';
import type { Reading } from '../syntax/patterns';
import { give, handOver, invoke } from './calls';
import type { Journal } from './journal';
import * as Op from './ops';
import { readProperty, removeProperty, TrackedPlace } from './tracked-place';

const { isProxy } = builtin('util').types;

/** Tells apart items that run side by side. It slows every promise, so it exists only once that is needed. */
let storage: AsyncLocalStorage<Journal> | undefined;
let latest: Journal | undefined;
/** The item whose writes are in force. */
let laid: Journal | undefined;

function focus(journal: Journal | undefined): void {
  if (laid === journal) return;
  if (laid && !laid.isClosed) laid.revert();
  laid = journal;
  journal?.apply();
}

function current(): Journal | undefined {
  const journal = storage ? storage.getStore() : latest;
  if (!journal || journal.isClosed) return undefined;
  focus(journal);
  return journal.quiet > 0 ? undefined : journal;
}

export function runTracked<T>(journal: Journal, isBesideOthers: boolean, run: () => T): T {
  if (isBesideOthers) storage ??= new (builtin('async_hooks').AsyncLocalStorage)();
  latest = journal;
  focus(journal);
  return storage ? storage.run(journal, run) : run();
}

export function closeTracked(journal: Journal, ...ending: Parameters<Journal['close']>): unknown[] {
  focus(journal);
  return journal.close(...ending);
}

function readParts(journal: Journal, value: unknown, reading: Reading): void {
  if (!isObject(value) || isProxy(value)) return;
  for (const [key, inner] of reading) {
    if (key === null) journal.readWhole(value, Op.READ_ALL);
    else readProperty(journal, value, key);
    if (key !== null && inner) readParts(journal, peek(value, PROPERTY, key), inner);
  }
}

function methodOf(object: unknown, key: unknown): AnyFunction {
  const journal = current();
  const fn = (object as Bag)[key as string];
  if (journal && isObject(object) && Object.hasOwn(object, key as string)) readProperty(journal, object, key);
  if (typeof fn === 'function') return fn as AnyFunction;
  throw new TypeError(`${String(key)} is not a function`);
}

/** Whether `get` and `set` are the language's own. */
function isPlainMap(object: unknown): boolean {
  const methods = isObject(object) && (collectionOf(object) as Map<unknown, unknown> | undefined);
  return Boolean(methods && methods.get === (object as Bag).get && methods.set === (object as Bag).set);
}

/** What, with `amount` added, gives `amount`. */
function zeroOf(amount: unknown): unknown {
  if (typeof amount === 'number') return -0;
  return typeof amount === 'string' ? '' : typeof amount === 'bigint' ? 0n : undefined;
}

class Tracker {
  /** The key that `read` or `write` was last given, and a value that the code keeps for a moment. */
  k: unknown;
  t: unknown;

  get last(): TrackedPlace | undefined {
    return TrackedPlace.last;
  }

  same<T>(value: T): T {
    return value;
  }

  read<T>(object: T, key: unknown): T {
    const journal = isObject(object) && current();
    if (journal) readProperty(journal, object, key);
    this.k = key;
    return object;
  }

  readField<T>(object: T, name: string): T {
    const journal = current();
    if (journal?.isShared(object)) journal.read(object, PRIVATE, name);
    return object;
  }

  /** Gives what to assign to, under the key `k`. */
  write(object: object, key: unknown): object {
    const journal = current();
    const isLogged = journal && (ArrayBuffer.isView(object) ? journal.memoryOf(object) : journal.isShared(object));
    this.k = isLogged ? 'v' : key;
    return isLogged ? this.property(object, key) : object;
  }

  property(object: object, key: unknown): TrackedPlace {
    return new TrackedPlace(current, object, PROPERTY, key);
  }

  entry(object: object, key: unknown): TrackedPlace {
    return new TrackedPlace(current, object, ENTRY, key);
  }

  field(
    object: object,
    name: string,
    ...access: NonNullable<ConstructorParameters<typeof TrackedPlace>[4]>
  ): TrackedPlace {
    return new TrackedPlace(current, object, PRIVATE, name, access);
  }

  remove(object: object, key: unknown): boolean {
    return removeProperty(current(), object, key);
  }

  has(key: PropertyKey, object: object): boolean {
    return key in this.read(object, key);
  }

  all<T>(value: T): T {
    current()?.readWhole(value, Op.READ_ALL);
    return value;
  }

  deep<T>(value: T): T {
    const journal = typeof value === 'object' && current();
    if (journal && Array.isArray(value)) handOver(journal, value, false);
    else if (journal) journal.readWhole(value, Op.READ_ALL);
    return value;
  }

  parts<T>(value: T, reading: Reading): T {
    const journal = current();
    if (journal) readParts(journal, value, reading);
    return value;
  }

  *each(values: Iterable<unknown>, reading: Reading): Iterable<unknown> {
    for (const value of this.all(values)) yield this.parts(value, reading);
  }

  add(use: number, place: TrackedPlace, form: number, amount: unknown, start: unknown, wasRead: number): unknown {
    const { object, kind, key } = place;
    if (kind === ENTRY && !isPlainMap(object))
      return this.call(
        use,
        object,
        'set',
        key,
        Op.tally(form, this.call(Op.USED, object, 'get', key), amount, start)[0],
      );
    const value = place.add(use, form, amount, start, wasRead === 1);
    return kind === ENTRY ? object : value;
  }

  fill(place: TrackedPlace, form: number, value: unknown, ...more: unknown[]): unknown {
    const { object, kind, key } = place;
    if (kind === ENTRY && !isPlainMap(object))
      return this[form & Op.IS_MEMO ? 'quietly' : 'call'](Op.USED, object, 'set', key, value, ...more);
    place.fill(form, value);
    return kind === ENTRY ? object : value;
  }

  start<T>(place: TrackedPlace, empty: number, group: T): T {
    this.fill(place, empty, group);
    return group;
  }

  /** The place has been found empty, and `amount` is the first that is added. */
  startSum(use: number, place: TrackedPlace, empty: number, amount: unknown): unknown {
    const zero = zeroOf(amount);
    return zero === undefined
      ? this.fill(place, empty | Op.KEEPS_VALUE, amount)
      : this.add(use, place, empty, amount, zero, 1);
  }

  /** The place has been found started, by this item or before the call. */
  addOn(use: number, place: TrackedPlace, form: number, amount: unknown): unknown {
    const zero = zeroOf(amount);
    return this.add(use, place, form, amount, zero, Number(zero !== undefined));
  }

  give<T>(fn: unknown, use: number, value: T): T {
    const journal = typeof value === 'object' && current();
    if (journal) give(journal, fn, use, value);
    return value;
  }

  giveAll(fn: unknown, use: number, values: Iterable<unknown>): unknown[] {
    return Array.from(this.all(values), (value) => this.give(fn, use, value));
  }

  mark(): number {
    return current()?.pending.mark ?? 0;
  }

  settle<T>(use: number, mark: number, result: T): T {
    current()?.pending.settle(use, mark, result);
    return result;
  }

  awaited<T>(use: number, result: T): T {
    current()?.pending.awaited(use, result);
    return result;
  }

  invoke(use: number, fn: AnyFunction, self: unknown, ...args: unknown[]): unknown {
    const journal = current();
    if (!journal) return Reflect.apply(fn, self, args);
    const { mark } = journal.pending;
    const result = invoke({ journal, fn, self, args, use });
    journal.pending.settle(use, mark, result);
    return result;
  }

  call(use: number, object: unknown, key: unknown, ...args: unknown[]): unknown {
    return this.invoke(use, methodOf(object, key), object, ...args);
  }

  /** For `object.key?.(…)`. */
  method(object: unknown, key: unknown): AnyFunction | undefined {
    const fn = (this.read(object, key) as Bag)[key as string] as AnyFunction | null | undefined;
    return fn === undefined || fn === null ? undefined : (...args) => this.invoke(Op.TAIL, fn, object, ...args);
  }

  /** A memo's own work, which stays in the worker. */
  quietly(_use: number, object: unknown, key: unknown, ...args: unknown[]): unknown {
    const journal = current();
    if (journal) journal.quiet++;
    try {
      return Reflect.apply(methodOf(object, key), object, args);
    } finally {
      if (journal) journal.quiet--;
    }
  }

  /** A cache of the user's own making may write as it is read. */
  lookUp(use: number, object: unknown, key: unknown, ...args: unknown[]): unknown {
    return this[isPlainMap(object) ? 'call' : 'quietly'](use, object, key, ...args);
  }
}

export const tracker = new Tracker();
