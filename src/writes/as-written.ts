// Finds the functions that need no rewriting under 'merge', because they cannot get at anything that an item writes.
//
// That is so where all writes go straight to captured variables, such as `rows.push(x)` and `total += x`, and nothing
// else leads to those objects. The answer chooses only a speed: a worker watches the rest, and a write that the syntax
// did not show ends in a conflict.

import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../capture/builtins/global-names';
import type { FunctionRecord } from '../capture/closure/record';
import { isBuiltin } from '../codec/externals';
import { context } from '../common/context';
import { builtin } from '../common/lazy';
import { isObject, isProxy, ownValue } from '../common/values';
import { forEachPart, isBytes, isPlain } from '../objects/contents';
import { constructorOf, holdersOf } from '../objects/prototypes';
import { stateOf } from './state';
import type { Effects } from './syntax/effects';

type Records = Map<unknown, FunctionRecord>;

const { isRegExp, isModuleNamespaceObject } = builtin('util').types;

/** All that `roots` lead to. Gives nothing if that includes code which is not in `records`, and so may do anything. */
function dataBelow(roots: unknown[], records: Records): Set<unknown> | undefined {
  const reached = new Set(roots.filter(isObject));
  const data = new Set<unknown>();
  for (const object of reached) {
    if (isProxy(object)) return undefined;
    if (isBuiltin(object) || isRegExp(object) || context.inCaller?.has(object)) continue;
    if (isModuleNamespaceObject(object)) {
      // The functions that are used are in `records`, and the others do not cross.
      for (const key of Object.keys(object)) {
        const member = ownValue(object, key);
        if (typeof member === 'object' && member) reached.add(member);
      }
    } else if (typeof object === 'function') {
      if (!records.has(object)) return undefined;
      for (const holder of holdersOf(object)) {
        const state = stateOf(holder, false);
        const isValue = (value: unknown, at: number): boolean =>
          at % 3 === 2 && value !== undefined && typeof value !== 'function';
        if (state.slots.some(isValue)) data.add(holder);
        forEachPart(state, (part) => typeof part === 'function' || reached.add(part));
      }
    } else if (isPlain(object) || records.has(constructorOf(Object.getPrototypeOf(object)))) {
      data.add(object);
      forEachPart(stateOf(object, false), (part) => reached.add(part));
    } else return undefined;
  }
  return data;
}

/** A global of the user's is no variable of the record, and `globalThis` leads to all of those. */
function usesOwnGlobal({ facts, variables }: FunctionRecord): boolean {
  const isStandard = (name: string): boolean =>
    (LANGUAGE_GLOBALS.has(name) || NODE_GLOBALS.has(name)) && !/^(global|globalThis|eval)$/.test(name);
  return [...facts.variables.keys()].some(
    (name) => !isStandard(name) && name !== facts.id?.name && !variables.some((each) => each.name === name),
  );
}

/** `given` is what `fn` gets besides its variables: the items, and `thisArg`. */
export function needNoRewriting(
  fn: unknown,
  given: unknown[],
  records: Records,
  effectsOf: (record: FunctionRecord) => Effects,
): Set<FunctionRecord> {
  const all = [...records.values()];
  const none = new Set<FunctionRecord>();
  if (all.some((record) => !record.isOwn || usesOwnGlobal(record) || effectsOf(record).returnsWrite)) return none;

  const written = new Set<unknown>();
  let [writesElsewhere, handsToNode] = [false, false];
  for (const record of all) {
    const effects = effectsOf(record);
    const values = new Map(record.variables.map(({ name, value }) => [name, value]));
    for (const name of effects.written) {
      if (!values.has(name)) return none;
      const value = values.get(name);
      // A variable that is assigned may come to hold any object.
      if (record.cells.has(name)) writesElsewhere ||= record.facts.variables.get(name)?.touches.length !== 0;
      else if (isObject(value)) written.add(value);
    }
    writesElsewhere ||= effects.writesElsewhere;
    for (const [name, isUsed] of effects.handsTo)
      if (!isUsed || given.some(isObject)) handsToNode ||= !values.has(name) || isBuiltin(values.get(name));
  }

  const roots = [...given];
  for (const object of written as Set<object>) {
    if (!isPlain(object) || isBytes(object)) return none;
    forEachPart(stateOf(object, false), (part) => roots.push(part));
  }
  for (const record of all)
    for (const { name, value } of record.variables)
      if (!written.has(value) || effectsOf(record).passedOn.includes(name)) roots.push(value);
  const others = roots.includes(fn) && written.size > 0 ? undefined : dataBelow(roots, records);
  if (!others || [...written].some((object) => others.has(object))) return none;
  // Node's functions write to the buffers that they are given, as `readSync` does.
  writesElsewhere ||= handsToNode && [...others].some(isBytes);
  if (writesElsewhere && (others.size > 0 || all.some((record) => effectsOf(record).fills))) return none;
  const isWriter = ({ cells, variables }: FunctionRecord): boolean =>
    cells.size > 0 || variables.some(({ value }) => written.has(value));
  return new Set(all.filter((record) => !isWriter(record)));
}
