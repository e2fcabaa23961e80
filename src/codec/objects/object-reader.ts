// Reads what `object-writer.ts` wrote.

import { type Bag, ownValue } from '../../common/values';
import { type Class, constructorOf } from '../../objects/prototypes';
import { isOverlay } from '../classes';
import type { Decoding } from '../decoding';
import * as Tag from '../tags';
import { ERROR_KIND } from './kinds';
import { kindNamed } from './layout';

/** Kinds whose objects start empty, so that one made by a subclass's constructor will do. */
const STARTS_EMPTY = /^(Object|Error|Map|Set|EventEmitter|Stream)$/;

export function readObject(decoder: Decoding, isHollow: boolean): object {
  const access = decoder.options.naming.classes;
  const kind = kindNamed(decoder.input.shortString());
  const prototype = decoder.read() as object | null | undefined;
  const head = decoder.readList();
  const classes = (decoder.readList() as object[]).map(constructorOf) as Class[];
  const hints = classes.length > 0 ? decoder.readList() : [];
  if (prototype) decoder.fix(prototype);

  const make = (): object => {
    if (kind.name === 'Object' && classes.length === 0) return prototype === undefined ? {} : Object.create(prototype);
    const blank = kind.make(...head);
    if (classes.length > 0)
      return access.withPrivates(blank, prototype as object, classes, STARTS_EMPTY.test(kind.name) ? hints : undefined);
    return prototype === undefined ? blank : Object.setPrototypeOf(blank, prototype);
  };

  const fill = (object: object): void => {
    if (kind.name === 'WeakMap' || kind.name === 'WeakSet') decoder.encountered.weak.push(decoder.fix(object));
    kind.fill?.(object, decoder.readList());
    for (const maker of classes) {
      for (const name of access.privateFieldNames(maker)) access.writePrivate(object, maker, name, decoder.read());
    }
    const isError = kind === ERROR_KIND || kind.name === 'DOMException';
    readProperties(decoder, object, kind === ERROR_KIND || (classes.length > 0 && !kind.indexed));
    const { mapStack } = decoder.options;
    const stack = isError ? ownValue(object, 'stack') : undefined;
    if (mapStack && typeof stack === 'string') Reflect.set(object, 'stack', mapStack(stack));
  };
  return decoder.unlessSeen(make, isHollow ? (object) => decoder.hollow.push(() => fill(object)) : fill);
}

export function readProperty(decoder: Decoding): [PropertyKey, PropertyDescriptor] {
  const key = decoder.read() as PropertyKey;
  const flags = decoder.input.byte();
  const enumerable = (flags & Tag.ENUMERABLE) !== 0;
  const configurable = (flags & Tag.CONFIGURABLE) !== 0;
  if (!(flags & Tag.ACCESSOR)) {
    return [key, { value: decoder.read(), writable: (flags & Tag.WRITABLE) !== 0, enumerable, configurable }];
  }
  return [key, { get: decoder.read() as () => unknown, set: decoder.read() as () => void, enumerable, configurable }];
}

/** With `replaces`, what making the object left on it is removed, unless the same key comes in the same place. */
export function readProperties(decoder: Decoding, object: object, replaces = false): void {
  const isLeftover = (key: string): boolean => !isOverlay(Object.getOwnPropertyDescriptor(object, key));
  const leftovers = replaces ? Object.getOwnPropertyNames(object).filter(isLeftover) : [];
  const removeLeftovers = (): void => {
    for (const key of leftovers.splice(0)) Reflect.deleteProperty(object, key);
  };
  const isPlain = Object.getPrototypeOf(object) === Object.prototype;
  for (let left = decoder.input.count(); left > 0; left--) {
    const [key, property] = readProperty(decoder);
    // A fresh error's own `stack` is no ordinary property, and would not take the new value everywhere.
    if (leftovers[0] === key && key !== 'stack') leftovers.shift();
    else if (leftovers.length > 0) removeLeftovers();
    const isOrdinary = property.writable && property.enumerable && property.configurable;
    if (isOrdinary && isPlain && !(key in object)) (object as Bag)[key] = property.value;
    else Object.defineProperty(object, key, property);
  }
  removeLeftovers();
  const lock = decoder.input.byte();
  if (lock === Tag.FROZEN) Object.freeze(object);
  else if (lock === Tag.CLOSED) Object.preventExtensions(object);
}
