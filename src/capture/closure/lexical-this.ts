// Works out the `this` of an arrow function, which its scopes do not show.

import { isNative, ownValue, sourceOf } from '../../common/values';
import { contextsOf } from '../inspect/heap';
import { chainFrom, makerOf } from '../prototypes';
import { Refusal } from '../refusal';
import { factsOf } from '../syntax/facts';
import { thisBinder } from '../syntax/surroundings';
import type { FunctionRecord } from './record';

export interface ThisClues {
  /** The object that has the arrow as a property. */
  holder: object | undefined;
  /** The functions that the caller handed over, for which `thisArg` speaks. */
  roots: FunctionRecord[];
  thisArg: { value: unknown } | undefined;
}

/** In a package, an arrow that any method of the holder's class made is taken to be the holder's. */
function isBuiltFor(holder: object, { facts: { source }, isOwn }: FunctionRecord): boolean {
  return chainFrom(Object.getPrototypeOf(holder)).some((prototype) => {
    const maker = makerOf(prototype);
    if (!maker || isNative(maker) || !sourceOf(maker).includes(source)) return false;
    return !isOwn || factsOf(sourceOf(maker)).instanceArrows.has(source);
  });
}

export function lexicalThis(record: FunctionRecord, { holder, roots, thisArg }: ThisClues): unknown {
  const isRoot = roots.includes(record);
  if (isRoot && thisArg) return thisArg.value;
  if (holder && isBuiltFor(holder, record)) return holder;

  const binder = thisBinder(record.internals);
  if (binder?.node.type === 'Program') {
    if (binder.node.sourceType === 'module') return undefined;
    const module = record.script.file && require.cache[record.script.file];
    return module ? ownValue(module, 'exports') : globalThis;
  }
  const refusal = new Refusal(
    'the `this` of the method around an arrow function',
    'Pass it along: forkoff(items, fn, { thisArg: this }).',
  );
  refusal.variable = 'this';
  const isBesideRoot =
    binder !== undefined &&
    roots.some((root) => root.script.id === record.script.id && thisBinder(root.internals)?.node === binder.node);
  if (isBesideRoot && thisArg) return thisArg.value;
  // One word from the caller is cheaper than a heap snapshot, where the caller is in a position to give it.
  if ((isRoot || isBesideRoot) && !binder?.buildsObject) throw refusal;
  const [{ self }] = contextsOf([record.fn], refusal);
  if (!self) throw refusal;
  return self.value;
}
