// Finds out about classes through the inspector and their source.

import { type Classes, isObjectPrototype, type Layout } from '../../codec/classes';
import { externals, isBuiltin } from '../../codec/externals';
import { context } from '../../common/context';
import { upsert } from '../../common/lazy';
import { isNative, ownValue } from '../../common/values';
import { type Class, chainFrom, constructorOf } from '../../objects/prototypes';
import { indexBuiltins, indexCore, indexLazyBuiltins } from '../builtins/addresses/catalog';
import { hasInstancePrivates, privateFieldNames } from '../classes/access';
import { readPrivates, withPrivates, writePrivate } from '../classes/privates';
import { locate } from '../modules/locate';
import { holdsWeakCollection, indexScopesOf } from '../modules/packages';

const layouts = new WeakMap<object, Layout>();

function isBuiltinPrototype(prototype: object): boolean {
  if (isBuiltin(prototype)) return true;
  const next = ownValue(prototype, 'next');
  const tag = ownValue(prototype, Symbol.toStringTag);
  const iterates = typeof next === 'function' && (isNative(next) || typeof tag === 'string') ? next : undefined;
  // Some of Node's classes hide behind a getter or a wrapper.
  const declared = Object.getOwnPropertyDescriptor(prototype, 'constructor');
  const maker = constructorOf(prototype) ?? declared?.get ?? iterates;
  if (!maker) return false;
  const { home, script } = locate(maker);
  // A result may be one of the package's constants. And a compiled class may keep its private state in weak maps.
  if (home === 'package' && script) indexScopesOf(maker, script, context.depth > 0 ? undefined : holdsWeakCollection);
  if (home === 'builtin' && !externals.has(prototype)) indexBuiltins();
  return home === 'builtin';
}

function layoutOf(prototype: object): Layout {
  return upsert(layouts, prototype, () => {
    indexCore();
    const chain = chainFrom(prototype);
    const at = chain.findIndex(isBuiltinPrototype);
    const base = chain[at] ?? null;
    const privateClasses = (at < 0 ? chain : chain.slice(0, at))
      .map(constructorOf)
      .filter(hasInstancePrivates)
      .reverse() as Class[];
    return { base, isPlain: isObjectPrototype(base) && privateClasses.length === 0, privateClasses };
  });
}

export const inspectedClasses: Classes = {
  layoutOf,
  isOfRuntime: (fn) => locate(fn).home === 'builtin',
  searchFurther: indexLazyBuiltins,
  privateFieldNames: (maker) => privateFieldNames(maker, false),
  readPrivates: (object, classes) => readPrivates(object, classes),
  withPrivates: (...given) => withPrivates(...given),
  writePrivate: (...given) => writePrivate(...given),
};
