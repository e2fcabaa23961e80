// What the codec must be told about the classes of the objects that it copies.

import type { Class } from '../objects/prototypes';

/** What an object's prototype says about how to copy it. */
export interface Layout {
  /** The nearest built-in prototype. */
  base: object | null;
  /** Whether instances are ordinary objects with nothing but properties. */
  isPlain: boolean;
  /** The classes with private members, base first. */
  privateClasses: Class[];
}

export const NO_PROTOTYPE: Layout = { base: null, isPlain: true, privateClasses: [] };

export interface Classes {
  layoutOf(prototype: object): Layout;
  /** Whether the function is part of Node. */
  isOfRuntime(fn: object): boolean;
  /** Gives more of Node's values an address. It is called before an object is refused, which may be one of them. */
  searchFurther(): void;
  privateFieldNames(maker: Class): string[];
  /** One list of values for each of `classes`; none for a class whose constructor never ran on the object. */
  readPrivates(object: object, classes: Class[]): (unknown[] | undefined)[];
  /** Gives `blank`, or an object made in its place, the private members of `classes`. `hints` may serve as arguments. */
  withPrivates(blank: object, prototype: object, classes: Class[], hints: unknown[] | undefined): object;
  writePrivate(object: object, maker: Class, name: string, value: unknown): void;
}

/** The instances that keep their private members in a table beside them, with those members by name. */
export const standIns = new WeakMap<object, Map<string, unknown>>();
/** The methods given to such instances. They are no part of an instance's state. */
export const overlaid = new WeakSet<object>();

export function isOverlay(property: PropertyDescriptor | undefined): boolean {
  return overlaid.has(property?.value ?? property?.get ?? property?.set);
}

export function isObjectPrototype(base: object | null): boolean {
  return base === null || Object.getPrototypeOf(base) === null;
}
