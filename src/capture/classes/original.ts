// Makes a true instance of a class that forkoff did not rebuild. Only its constructor can add its private
// members, so this is done only when running the constructor once more changes nothing else.

import { upsert } from '../../common/lazy';
import { type Class, chainFrom, constructorOf } from '../../objects/prototypes';
import { isGenuine } from '../builtins/genuine';
import { ANY_ARGUMENTS, enterableFunctionsOf, evaluateIn } from '../inspect/enter';
import { accessSource } from '../source/class-facts';
import { type Access, accessTo, hasInstancePrivates, privateFacts, privateFieldNames } from './access';
import { arePartsHarmless, isHarmless } from './harmless';

/** Learns to read and write the private members of a class that forkoff did not rebuild. */
export function learnAccess(maker: object): boolean {
  if (accessTo.has(maker)) return true;
  const source = accessSource(privateFacts(maker)?.privates ?? []);
  const [entered] = enterableFunctionsOf(maker);
  const construction = { call: () => new (maker as Class)(...ANY_ARGUMENTS), hasNoBody: !privateFacts(maker)?.maker };
  const mayConstruct = !entered && arePartsHarmless(maker, privateFacts(maker)?.initializers ?? []);
  const found = entered
    ? evaluateIn(entered, `(${source})`)
    : mayConstruct && evaluateIn(maker, `(${source})`, construction);
  if (found) accessTo.set(maker, { accessors: found.value as Access['accessors'], rebuilt: false });
  return accessTo.has(maker);
}

type Accessors = Map<string, Access['accessors'][string]>;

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
    accessorsOf(chainFrom(prototype).map(constructorOf).filter(hasInstancePrivates).reverse(), false),
  );
}

/** A blank instance whose private members can be written, if one can be had. `hints` are values it may accept. */
export function constructOriginal(maker: Class, hints: unknown[]): object | undefined {
  if (!isHarmless(maker) || !chainFrom(maker).filter(hasInstancePrivates).every(learnAccess)) return undefined;
  for (const args of [hints, [], [{}], [[]], [1], ['']]) {
    try {
      const made = new maker(...args);
      return isWritable(made) && Object.getPrototypeOf(made) === maker.prototype ? made : undefined;
    } catch {
      // The constructor did not like these arguments.
    }
  }
  return undefined;
}

function isWritable(made: object): boolean {
  return (
    Object.isExtensible(made) &&
    Reflect.ownKeys(made).every((key) => Object.getOwnPropertyDescriptor(made, key)?.configurable)
  );
}
