// Makes a true instance of a class that forkoff did not rebuild. Only its constructor can add its private
// members, so this is done only when running the constructor once more changes nothing else.

import { type Class, chainFrom } from '../../objects/prototypes';
import { ANY_ARGUMENTS, enterableFunctionsOf, evaluateIn } from '../inspect/enter';
import { accessSource } from '../source/class-facts';
import { type Access, accessTo, hasInstancePrivates, privateFacts } from './access';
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
