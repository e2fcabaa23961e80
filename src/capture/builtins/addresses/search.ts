// Finds a function of the runtime that the index lacks: a method, an accessor, an intrinsic with no name.

import { type External, externals, isBuiltin, remember, type Step } from '../../../codec/externals';
import { isBound, isNative, isObject, isProxy, ownValue } from '../../../common/values';
import { keyStep } from '../../modules/steps';
import { isGenuine } from '../genuine';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../global-names';
import { allStubs, type Stub } from '../stubs';
import { builtinRoots } from './catalog';
import { hidden, rarelyHeld } from './hidden';

const MAX_STEPS = 6;
const searched = new WeakSet<object>();

function* linksOf(object: object): Iterable<[Step, unknown]> {
  for (const key of Reflect.ownKeys(object)) {
    // The other side lacks the globals that the program has set.
    if (object === globalThis && typeof key === 'string' && !LANGUAGE_GLOBALS.has(key) && !NODE_GLOBALS.has(key))
      continue;
    const { value, get, set } = Object.getOwnPropertyDescriptor(object, key) as PropertyDescriptor;
    // An instance of one of Node's classes leads to its state, which another process does not have.
    const isPart = typeof value === 'function' || key === 'prototype' || isBuiltin(value);
    if (isPart) yield [keyStep(key), value];
    if (get) yield [{ accessor: keyStep(key), part: 'get' }, get];
    if (set) yield [{ accessor: keyStep(key), part: 'set' }, set];
  }
  yield [{ prototype: true }, Object.getPrototypeOf(object)];
}

function search(fn: object, roots: External[]): External | undefined {
  const seen = new Set<unknown>();
  const queue = [...roots];
  const root = roots.find(({ value }) => value === fn);
  if (root?.parent) return remember(fn, root.parent, root.step as Step);
  for (const holder of queue) {
    // A path through a stub that the program has installed would lead nowhere on the other side.
    if (holder.depth >= MAX_STEPS || (typeof holder.value === 'function' && !isGenuine(holder.value))) continue;
    for (const [step, value] of linksOf(holder.value as object)) {
      if (!isObject(value) || seen.has(value) || isProxy(value)) continue;
      if (value === fn) return remember(fn, holder, step);
      seen.add(value);
      queue.push({ origin: holder.origin, value, parent: holder, step, depth: holder.depth + 1 });
    }
  }
  return undefined;
}

export function searchBuiltins(fn: object): void {
  if (searched.has(fn)) return;
  searched.add(fn);
  const rootOf = (origin: string, table: object): External[] =>
    Object.entries(table).flatMap(([step, value]) =>
      value ? { origin, value, step, parent: { origin, value: table, depth: 0 }, depth: 1 } : [],
    );
  if (!search(fn, [...builtinRoots(), ...rootOf('hidden', hidden())])) search(fn, rootOf('rare', rarelyHeld()));
}

/** A stub mostly keeps the function that it displaced. The other side has that in the stub's place. */
export function searchDisplaced(fn: object, url: string): void {
  const name = String(ownValue(fn, 'name')).toLowerCase();
  const score = ({ label, key }: Stub): number =>
    (name === key.toLowerCase() ? 100 : 0) + (url.endsWith(label) ? label.length : 0);
  const [place] = allStubs()
    .filter(({ key, holder }) => name.endsWith(key.toLowerCase()) && isBuiltin(holder))
    .sort((a, b) => score(b) - score(a));
  if (place) remember(fn, externals.get(place.holder) as External, place.key).isGuess = true;
  // Node itself displaces `process.chdir` when it loads threads. An earlier import still holds the first one.
  else if (name === 'wrappedchdir') remember(fn, externals.get(process) as External, 'chdir');
}

/** Indexes `object` if it is one of the language's prototypes that have no class, such as an iterator's. */
export function searchIfIntrinsic(object: object): void {
  const isNativeMethod = (key: PropertyKey): boolean => {
    const { value, enumerable } = Object.getOwnPropertyDescriptor(object, key) as PropertyDescriptor;
    return !enumerable && typeof value === 'function' && isNative(value) && !isBound(value);
  };
  if (!isBuiltin(object) && Reflect.ownKeys(object).some(isNativeMethod)) searchBuiltins(object);
}
