// When not even a class's field initializers can run again, an instance gets its private members in a side table, and
// its own, hidden copies of the methods that use them.

import { isOverlay, standIns } from '../../codec/classes';
import { upsert } from '../../common/lazy';
import { type AnyFunction, sourceOf } from '../../common/values';
import { type Class, chainFrom, constructorOf } from '../../objects/prototypes';
import { factsOf } from '../source/facts';
import { privateFacts } from './access';
import { outsideCopy, standInRefusal } from './outside';

const overlays = new WeakMap<object, object>();
const copies = new WeakMap<object, AnyFunction>();

/** `method`, as it must be to work on `self`. */
export function methodFor(self: unknown, method: AnyFunction): AnyFunction {
  return (standIns.has(self as object) && copies.get(method)) || method;
}

/** A chain like that of `prototype`, with the methods that use private names or `super` replaced. */
function overlayOf(prototype: object): object {
  return upsert(overlays, prototype, () => {
    const above = Object.getPrototypeOf(prototype);
    const parent = above && overlayOf(above);
    const maker = constructorOf(prototype);
    const overlay = Object.create(parent);
    for (const key of Reflect.ownKeys(prototype)) {
      const property = Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor;
      for (const slot of ['value', 'get', 'set'] as const) {
        const source = key !== 'constructor' && typeof property[slot] === 'function' ? sourceOf(property[slot]) : '';
        const facts = maker && /#|\bsuper\b/.test(source) ? factsOf(source) : undefined;
        if (maker && (facts?.usesPrivates || facts?.usesSuper))
          property[slot] = upsert(copies, property[slot], () => outsideCopy(maker, source, parent));
      }
      Object.defineProperty(overlay, key, property);
    }
    return overlay;
  });
}

function repeatsName(classes: Class[]): boolean {
  const names = classes.flatMap((maker) => privateFacts(maker)?.privates.map(({ name }) => name) ?? []);
  return new Set(names).size < names.length;
}

export function makeStandIn(object: object, prototype: object, classes: Class[]): void {
  if (repeatsName(classes)) throw standInRefusal(classes[0], 'whose subclass repeats a private name');
  standIns.set(object, new Map());
  const taken = new Set<PropertyKey>();
  for (const overlay of chainFrom(overlayOf(prototype))) {
    for (const key of Reflect.ownKeys(overlay)) {
      const property = Object.getOwnPropertyDescriptor(overlay, key) as PropertyDescriptor;
      if (!taken.has(key) && isOverlay(property)) Object.defineProperty(object, key, property);
      taken.add(key);
    }
  }
}
