// One place in an object, whatever its kind.

import { isGenuine } from '../capture/builtins/genuine';
import { type Access, accessTo, hasInstancePrivates, privateFacts, privateFieldNames } from '../capture/classes/access';
import { learnAccess } from '../capture/classes/original';
import { builtin, upsert } from '../common/lazy';
import { type Bag, ownValue } from '../common/values';
import { ABSENT } from '../objects/compare';
import { ENTRY, PRIVATE, PROPERTY } from '../objects/contents';
import { chainFrom, makerOf } from '../objects/prototypes';

type Accessors = Map<string, Access['accessors'][string]>;

const { isMap, isSet, isWeakMap, isWeakSet } = builtin('util').types;
const privates = new WeakMap<object, Accessors>();
const NONE: Accessors = new Map();

function accessorsOf(makers: (object | undefined)[], isStatic: boolean): Accessors {
  const known = makers.filter(
    (maker) => maker && (accessTo.has(maker) || (!isGenuine(maker) && learnAccess(maker))),
  ) as object[];
  const entries = known.flatMap((maker) =>
    privateFieldNames(maker, isStatic).map((name) => [name, (accessTo.get(maker) as Access).accessors[name]] as const),
  );
  return new Map(entries);
}

/** The way to each `#private` field. */
export function privatesOf(object: object): Accessors {
  if (typeof object === 'function')
    return upsert(privates, object, () => (privateFacts(object) ? accessorsOf([object], true) : NONE));
  const prototype = Object.getPrototypeOf(object);
  if (!prototype || prototype === Object.prototype) return NONE;
  return upsert(privates, prototype, () =>
    accessorsOf(chainFrom(prototype).map(makerOf).filter(hasInstancePrivates).reverse(), false),
  );
}

/** The methods of the language's own collection that the object is, which a subclass cannot have replaced. */
export function collectionOf(object: object): Map<unknown, unknown> | Set<unknown> | undefined {
  const maker = isMap(object)
    ? Map
    : isSet(object)
      ? Set
      : isWeakMap(object)
        ? WeakMap
        : isWeakSet(object)
          ? WeakSet
          : undefined;
  return maker?.prototype as Map<unknown, unknown> | undefined;
}

/** Runs no getter. A set holds `true` for each member. */
export function peek(object: object, kind: number, key: unknown): unknown {
  if (kind === PROPERTY) return Object.hasOwn(object, key as string) ? ownValue(object, key as string) : ABSENT;
  if (kind === PRIVATE) {
    const accessor = privatesOf(object).get(key as string);
    return accessor?.has(object) ? accessor.get(object) : ABSENT;
  }
  const methods = collectionOf(object) as Map<unknown, unknown>;
  return !methods.has.call(object, key) ? ABSENT : methods.get ? methods.get.call(object, key) : true;
}

/** Runs no setter. Gives whether the object took it. */
export function poke(object: object, kind: number, key: unknown, value: unknown): boolean {
  if (kind === PRIVATE) {
    const accessor = privatesOf(object).get(key as string);
    accessor?.set(object, value);
    return accessor !== undefined;
  }
  if (kind === ENTRY) {
    const methods = collectionOf(object) as Map<unknown, unknown> & Set<unknown>;
    Reflect.apply(value === ABSENT ? methods.delete : (methods.set ?? methods.add), object, [key, value]);
    return true;
  }
  const name = key as string;
  if (value === ABSENT) return Reflect.deleteProperty(object, name);
  if (!(name in object) && Object.isExtensible(object)) (object as Bag)[name] = value;
  else if (!Object.hasOwn(object, name))
    return Reflect.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
  else return Reflect.set(object, name, value);
  return true;
}

/** As the user would write the step. */
export function spellStep(kind: number, key: unknown, isOfSet = false): string {
  const shown =
    typeof key === 'string'
      ? JSON.stringify(key.slice(0, 40))
      : typeof key === 'object' || typeof key === 'function'
        ? '…'
        : String(key);
  if (kind === ENTRY) return `.${isOfSet ? 'has' : 'get'}(${shown})`;
  if (typeof key === 'string' && /^#?[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
  return `[${typeof key === 'string' && /^\d+$/.test(key) ? key : shown}]`;
}
