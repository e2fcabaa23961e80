// `$$w`, which rewritten functions call. With no item running, as in the caller or in `setup`, it logs nothing.

import type { AsyncLocalStorage } from 'node:async_hooks';
import { builtin, cached, upsert } from '../../common/lazy';
import { type AnyFunction, type Bag, isObject, isProxy } from '../../common/values';
import { ENTRY, PRIVATE, PROPERTY } from '../../objects/contents';
import { getSlot } from '../slots';
import type { Reading } from '../syntax/patterns';
import { CALLEE, forgetReads, markShared, rememberIndex, rememberRead, SHARED, type SiteCache } from './brands';
import { invoke, isClass, logsForItself, noteArgument, noteUntrackedUse } from './calls';
import type { Journal } from './journal';
import * as Op from './ops';
import { serial } from './pending';
import { failureOf, originals, typeError } from './sources';
import { isPlainMap, readProperty, removeProperty, TrackedPlace } from './tracked-place';

const { isTypedArray } = builtin('util').types;

/** Tells apart items that run side by side. It slows every promise, so it exists only once that is needed. */
let storage: AsyncLocalStorage<Journal> | undefined;
let latest: Journal | undefined;
/** The item whose writes are in force. */
let applied: Journal | undefined;

function focus(journal: Journal | undefined): void {
  if (applied === journal) return;
  if (applied && !applied.isClosed) applied.revert();
  applied = journal;
  forgetReads();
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

/** Runs `look` while the writes of the item that is under way are taken back. */
export function asAtSnapshot(look: () => void): void {
  const journal = applied;
  focus(undefined);
  look();
  if (!journal?.isClosed) focus(journal);
}

function readParts(journal: Journal, value: unknown, reading: Reading): void {
  if (!isObject(value) || isProxy(value)) return;
  for (const [key, inner] of reading) {
    if (key === null) journal.readWhole(value, Op.READ_ALL);
    else readProperty(journal, value, key);
    if (key !== null && inner) readParts(journal, getSlot(value, PROPERTY, key), inner);
  }
}

function methodOf(object: unknown, key: unknown): AnyFunction {
  const journal = current();
  const fn = (object as Bag)[key as string];
  if (journal && isObject(object) && Object.hasOwn(object, key as string)) readProperty(journal, object, key);
  if (typeof fn === 'function') return fn as AnyFunction;
  throw new TypeError(`${String(key)} is not a function`);
}

/** What, with `amount` added, gives `amount`. */
function zeroOf(amount: unknown): unknown {
  if (typeof amount === 'number') return -0;
  return typeof amount === 'string' ? '' : typeof amount === 'bigint' ? 0n : undefined;
}

const STAND_IN: ProxyHandler<{ object: object }> = {
  get: ({ object }, key) => tracker.property(object, key).v,
  set({ object }, key, value) {
    tracker.property(object, key).v = value;
    return true;
  },
  deleteProperty: ({ object }, key) => removeProperty(current(), object, key),
  has({ object }, key) {
    tracker.readAt(object, key);
    return key in object;
  },
};

const units = new Map<string, unknown[]>();
const readings = new Map<string, Reading>();

function readOnce(cache: SiteCache, site: number, object: object, key: string, kind: number): void {
  const journal = current();
  if (!journal) return;
  if (kind === PROPERTY) readProperty(journal, object, key);
  else if (journal.isShared(object)) journal.read(object, kind, key);
  // Where items take turns, each read must bring its own item's writes back first.
  if (!storage) rememberRead(cache, site, object);
}

class Tracker {
  get last(): TrackedPlace | undefined {
    return TrackedPlace.last;
  }

  /** Gives what a rewritten unit knows as `$$S`, `$$K`, `$$n` and `$$r`. */
  unit(id: string, sites: number, original: string): unknown[] {
    return upsert(units, id, () => {
      const cache: SiteCache = Array.from({ length: sites });
      originals.set(id, original);
      const read = (object: object, key: string, site: number, kind = PROPERTY): void => {
        if (cache[site] !== object) readOnce(cache, site, object, key, kind);
      };
      return [SHARED, CALLEE, serial, read];
    });
  }

  readAt(object: object, key: unknown): void {
    const journal = current();
    if (!journal) return;
    readProperty(journal, object, key);
    if (typeof key === 'number' && !storage && (Array.isArray(object) || isTypedArray(object)))
      rememberIndex(object, key);
  }

  /** What to assign through, in the place of a shared object. */
  standIn(object: object): object {
    return new Proxy({ object }, STAND_IN);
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

  /** `probe` and `text` are for `failureOf`, where the value must be iterable. */
  all<T>(value: T, probe?: string, text = ''): T {
    if ((value as Bag | undefined)?.[SHARED]) current()?.readWhole(value, Op.READ_ALL);
    const failure = probe && !(value as Bag | undefined)?.[Symbol.iterator] && failureOf(probe, text, value);
    if (failure) throw typeError(failure, this.all);
    return value;
  }

  deep<T>(value: T): T {
    const journal = typeof value === 'object' && current();
    if (journal && Array.isArray(value)) noteUntrackedUse(journal, value, false);
    else if (journal) journal.readWhole(value, Op.READ_ALL);
    return value;
  }

  /** `reading` is a `Reading`, as JSON. */
  parts<T>(value: T, reading: string, isNested: boolean, probe?: string, text = ''): T {
    const journal = isNested || (value as Bag | undefined)?.[SHARED] ? current() : undefined;
    if (journal)
      readParts(
        journal,
        value,
        cached(readings, reading, () => JSON.parse(reading)),
      );
    const mayFail =
      value === undefined || value === null || (probe?.includes('[_]') && !(value as Bag)[Symbol.iterator]);
    const failure = probe && mayFail && failureOf(probe, text, value);
    if (failure) throw typeError(failure, this.parts);
    return value;
  }

  *each(values: Iterable<unknown>, reading: string): Iterable<unknown> {
    const isNested = reading.includes(',[[');
    for (const value of values) yield this.parts(value, reading, isNested);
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

  /** An argument of `new`. */
  give<T>(maker: Bag, value: T): T {
    const journal = typeof value === 'object' && maker[CALLEE] !== Op.IS_OWN_CLASS && current();
    if (journal) noteArgument(journal, maker, Op.USED, value);
    return value;
  }

  giveAll(maker: Bag, values: Iterable<unknown>): unknown[] {
    return Array.from(values, (value) => this.give(maker, value));
  }

  /** A new view of shared memory is shared too. */
  made<T>(value: T): T {
    if (ArrayBuffer.isView(value) && current()?.memoryOf(value)) markShared(value);
    return value;
  }

  checkClass(maker: unknown, text: string): void {
    if (!isClass(maker)) throw typeError(`${text} is not a constructor`, this.checkClass);
  }

  /** Gives what to call in the place of a function that is not marked, or whose object is shared. */
  callee(fn: AnyFunction, use: number, text: string, self?: unknown, key?: unknown): AnyFunction {
    if (typeof fn !== 'function') {
      const fail = (): never => {
        throw typeError(`${text} is not a function`, fail);
      };
      return fail;
    }
    if (key !== undefined && (self as Bag)[SHARED] && Object.hasOwn(self as object, key as string))
      this.readAt(self as object, key);
    return logsForItself(fn, self) ? fn : (...args) => this.invoke(use, fn, self, args);
  }

  settle<T>(use: number, last: number, result: T): T {
    if (serial.last > last) current()?.pending.settle(use, last, result);
    return result;
  }

  awaited<T>(use: number, result: T): T {
    current()?.pending.awaited(use, result);
    return result;
  }

  private invoke(use: number, fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    const journal = current();
    return journal ? this.made(invoke({ journal, fn, self, args, use })) : Reflect.apply(fn, self, args);
  }

  call(use: number, object: unknown, key: unknown, ...args: unknown[]): unknown {
    return this.settle(use, serial.last, this.invoke(use, methodOf(object, key), object, args));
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
