// Makes a true instance of a class whose constructor must not run again: the constructor is left as soon as the
// language has added the private members, before its own statements.

import { upsert } from '../../common/lazy';
import { ownValue, sourceOf } from '../../common/values';
import { findScope, internalsOf } from '../../inspect/internals';
import type { Class } from '../../objects/prototypes';
import { ANY_ARGUMENTS, evaluateIn } from '../inspect/enter';
import { type Handle, variableOf } from '../inspect/variable';
import type { ClassFacts, Range } from '../source/class-facts';
import { factsOf } from '../source/facts';
import { type Access, accessTo, privateFacts, privateFieldNames } from './access';
import { arePartsHarmless } from './harmless';
import { learnAccess } from './original';

/** Runs `make` while `maker` takes `object` from its parent, as if that had made it. */
export function withParentObject<T>(
  object: object,
  maker: Class,
  make: (hasReturned: () => boolean) => T,
): T | undefined {
  const parent = Object.getPrototypeOf(maker);
  let hasReturned = false;
  // biome-ignore lint/complexity/useArrowFunction: `super()` must be able to construct it
  const returnsObject = function (): object {
    hasReturned = true;
    return object;
  };
  if (!Reflect.setPrototypeOf(maker, returnsObject) && parent !== Function.prototype) return undefined;
  try {
    return make(() => hasReturned);
  } finally {
    Reflect.setPrototypeOf(maker, parent);
  }
}

/** What cannot be skipped: the fields' initializers, and a subclass's statements up to `super()`. */
function unavoidable({ initializers, maker }: ClassFacts): Range[] {
  return maker?.superEnd ? [...initializers, [maker.range[0], maker.superEnd]] : initializers;
}

const counterHandles = new WeakMap<object, Handle[] | false>();

/** The outer variables and static fields that making an instance may count up. False if it may do more. */
function countersOf(maker: Class, facts: ClassFacts): Handle[] | false {
  const parts = unavoidable(facts);
  if (!learnAccess(maker) || !arePartsHarmless(maker, parts, true)) return false;
  const { scopes } = internalsOf(maker);
  const handles: Handle[] = [];
  for (const [name, { assigned }] of arePartsHarmless(maker, parts) ? [] : factsOf(sourceOf(maker)).variables) {
    const scope = assigned && findScope(scopes, name);
    const handle = scope && variableOf(maker, scopes.toReversed().indexOf(scope), name);
    if (scope && typeof handle !== 'object') return false;
    if (typeof handle === 'object') handles.push(handle);
  }
  const { accessors } = accessTo.get(maker) as Access;
  for (const name of privateFieldNames(maker, true))
    handles.push({ get: () => accessors[name].get(maker), set: (value) => accessors[name].set(maker, value) });
  for (const key of Object.keys(maker).filter((each) => Object.getOwnPropertyDescriptor(maker, each)?.writable))
    handles.push({ get: () => ownValue(maker, key), set: (value) => Reflect.set(maker, key, value) });
  return handles;
}

function addMembers(maker: Class, facts: ClassFacts, object: object, args: unknown[]): object | undefined {
  const call = (): object => new maker(...args);
  const attempt = (until?: () => boolean): object | undefined => {
    try {
      return facts.maker ? (evaluateIn(maker, 'this', { call, until })?.value as object | undefined) : call();
    } catch {
      return undefined;
    }
  };
  return facts.isDerived ? withParentObject(object, maker, attempt) : attempt();
}

/** `blank`, or an object made in its place, with the private members of `classes` (base first). */
export function constructBare(blank: object, classes: Class[], hints: unknown[]): object | undefined {
  const counters = classes.map((maker) =>
    upsert(counterHandles, maker, () => countersOf(maker, privateFacts(maker) as ClassFacts)),
  );
  if (counters.includes(false)) return undefined;
  const before = (counters as Handle[][]).flat().map((handle) => ({ handle, value: handle.get() }));
  let object: object | undefined = blank;
  for (const maker of classes) {
    const facts = privateFacts(maker) as ClassFacts;
    const given: object = Object.setPrototypeOf(object, (classes.at(-1) as Class).prototype);
    // The statements before `super()` may check the arguments.
    for (const args of [ANY_ARGUMENTS, hints, []]) {
      object = addMembers(maker, facts, given, args);
      if (object) break;
    }
    if (!object) break;
  }
  for (const { handle, value } of before) handle.set(value);
  return object;
}
