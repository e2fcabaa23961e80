// Stands for a value from `perProcess` that the worker is yet to make. What `make` itself reaches may hold that
// value, as `this` holds `this.db`. Until it is made those places are empty, as they were in the caller.

import { builtin } from '../../common/lazy';
import { isProxy, ownValue } from '../../common/values';
import { chainFrom, constructorOf } from '../../objects/prototypes';
import { accessTo, privateFieldNames } from '../classes/access';

export class Unmade {
  private readonly places: ((value: unknown) => void)[] = [];

  fill(value: unknown): void {
    for (const place of this.places.splice(0)) place(value);
  }

  hold(place: (value: unknown) => void): void {
    place(undefined);
    this.places.push(place);
  }
}

function unmade(value: unknown): Unmade | undefined {
  return !isProxy(value) && value instanceof Unmade ? value : undefined;
}

/** Finds the places in `holder` that wait for a value. */
export function findPlaces(holder: object): void {
  const { isMap, isSet } = builtin('util').types;
  if (isProxy(holder) || ArrayBuffer.isView(holder) || unmade(holder)) return;
  for (const key of Reflect.ownKeys(holder))
    unmade(ownValue(holder, key))?.hold((value) => Reflect.defineProperty(holder, key, { value }));
  for (const [key, held] of isMap(holder) ? Map.prototype.entries.call(holder) : [])
    unmade(held)?.hold((value) => Map.prototype.set.call(holder, key, value));
  for (const held of isSet(holder) ? [...Set.prototype.values.call(holder)] : [])
    unmade(held)?.hold((value) =>
      value ? Set.prototype.add.call(holder, value) : Set.prototype.delete.call(holder, held),
    );
  const makers = typeof holder === 'function' ? [holder] : chainFrom(Object.getPrototypeOf(holder)).map(constructorOf);
  for (const maker of makers) {
    const accessors = maker && accessTo.get(maker)?.accessors;
    for (const name of accessors ? privateFieldNames(maker, maker === holder) : []) {
      const field = accessors?.[name];
      if (field?.has(holder)) unmade(field.get(holder))?.hold((value) => field.set(holder, value));
    }
  }
}
