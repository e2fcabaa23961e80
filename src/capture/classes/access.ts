// Reads and writes the `#private` members of a class from outside it.

import { isProxy, sourceOf } from '../../common/values';
import type { ClassFacts } from '../source/class-facts';
import { factsOf } from '../source/facts';

export interface Accessor {
  get(object: object): unknown;
  set(object: object, value: unknown): void;
  has(object: object): boolean;
}

export interface Access {
  accessors: Record<string, Accessor>;
  /** Whether forkoff rebuilt the class, so that its constructor can be told to do nothing. */
  rebuilt: boolean;
}

export const accessTo = new WeakMap<object, Access>();

/** What a rebuilt class knows as `$$rs`. */
export const restoring = {
  on: false,
  Base: class {},
  register(made: object, accessors: Access['accessors']): void {
    accessTo.set(made, { accessors, rebuilt: true });
  },
};

/** The facts of a class that declares private names. */
export function privateFacts(maker: unknown): ClassFacts | undefined {
  if (typeof maker !== 'function' || isProxy(maker)) return undefined;
  const source = sourceOf(maker);
  const facts = source.startsWith('class') && source.includes('#') ? factsOf(source).class : undefined;
  return facts?.privates.length ? facts : undefined;
}

export function privateFieldNames(maker: object, isStatic: boolean): string[] {
  const names = privateFacts(maker)?.privates ?? [];
  return names.filter((name) => name.isField && name.isStatic === isStatic).map(({ name }) => name);
}

export function hasInstancePrivates(maker: unknown): boolean {
  return privateFacts(maker)?.privates.some((name) => !name.isStatic) ?? false;
}
