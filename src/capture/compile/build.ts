// Compiles a unit, and makes a function from it.

import { builtin, cached } from '../../common/lazy';
import type { AnyFunction, Bag } from '../../common/values';
import { useOrigins } from './stacks';
import type { Unit } from './units';

export interface Built {
  fn: AnyFunction;
  /** For a method, the object whose prototype `super` refers to. */
  home: object;
  /** For a class, its public methods and accessors. */
  members: unknown[];
  /** Gives a reader of the variables that the function assigns, and shares with no other. */
  bind(values: unknown[]): () => Bag;
}

/** A variable that several functions share and one of them assigns. */
export class Cell {
  v: unknown;

  /** Calls go through this, so that the cell does not become their `this`. */
  get(): unknown {
    return this.v;
  }
}

type Factory = (rs: unknown, pv: unknown, keys: unknown[], w: unknown) => Generator<object, () => Bag, unknown[]>;

const factories = new Map<string, Factory>();

/** What a unit's text knows as `$$rs`, `$$pv` and `$$w`. Each is asked for only if the text uses it. */
export interface Runtime {
  restoring(): unknown;
  privateView(): unknown;
  tracker?(): unknown;
}

export function buildUnit(unit: Unit, keys: unknown[], runtime: Runtime): Built {
  const { text, url: filename, line: lineOffset, column: columnOffset } = unit;
  const factory = cached(factories, `${filename}:${lineOffset}:${columnOffset}:${text}`, () => {
    if (unit.origins) useOrigins(filename, unit.origins);
    return builtin('vm').runInThisContext(text, { filename, lineOffset, columnOffset });
  });
  const steps = factory(
    text.includes('$$rs.') ? runtime.restoring() : undefined,
    text.includes('$$pv(') ? runtime.privateView() : undefined,
    keys,
    text.includes('$$w.') ? runtime.tracker?.() : undefined,
  );
  const home = steps.next().value as object;
  const bind = (values: unknown[]): (() => Bag) => steps.next(values).value as () => Bag;
  if (unit.kind === 'method') {
    const property = Object.getOwnPropertyDescriptor(home, Reflect.ownKeys(home)[0]) as PropertyDescriptor;
    return { fn: property.value ?? property.get ?? property.set, home, members: [], bind };
  }
  const holder = (isStatic: boolean): Bag => (isStatic ? (home as Bag) : (home as AnyFunction).prototype);
  const listed = unit.members ?? [];
  const members = listed.map(
    ({ key, isStatic, slot }) => Object.getOwnPropertyDescriptor(holder(isStatic), key)?.[slot],
  );
  // The caller's class may have changed since it was defined, so its properties are copied, these among them.
  for (const { key, isStatic } of listed) delete holder(isStatic)[key];
  return { fn: home as AnyFunction, home, members, bind };
}
