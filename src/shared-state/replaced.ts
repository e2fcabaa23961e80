// Merged writes go to the objects that workers were given. If the caller puts another in the place of one meanwhile, as a
// stream's consumer does that flushes a batch, the later writes end up where nothing looks.

import type { Plan } from '../capture/plan';
import { warnOnce } from '../common/debug';
import { isObject, ownValue } from '../common/values';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';
import { PROPERTY } from '../objects/contents';
import { isOpaque } from '../objects/walk';
import type { Marks } from '../writes/merge/marks';
import { SHARED_STATE } from './watch';

/** An object with more is a table of data. */
const MOST_MEMBERS = 100;

function membersOf(holder: unknown): [key: string, value: object][] {
  const isRecord = typeof holder === 'object' && holder && !isOpaque(holder);
  const keys = isRecord && !Array.isArray(holder) && !ArrayBuffer.isView(holder) ? Object.keys(holder) : [];
  return (keys.length > MOST_MEMBERS ? [] : keys)
    .map((key): [string, object] => [key, ownValue(holder as object, key) as object])
    .filter(([, value]) => isObject(value));
}

/** Gives what to call when the call has ended. It looks at the user's variables, and at the members of their objects. */
export function watchForReplaced({ functions, variables = [] }: Plan, marks: Marks): () => void {
  const holders = new Map(variables.map(([name, value]) => [value, name]));
  const members = [...holders].flatMap(([holder, name]) =>
    membersOf(holder).map((each) => [holder, name, ...each] as const),
  );
  const isWritten = (value: unknown): boolean => isObject(value) && marks.ofAll(value) !== undefined;
  const replacedMember = (): string | undefined => {
    const [, name, key] =
      members.find(
        ([holder, , key, was]) =>
          isWritten(was) &&
          ownValue(holder as object, key) !== was &&
          marks.writerOfPlace(holder as object, PROPERTY, key) === undefined,
      ) ?? [];
    return name && `${name}.${key}`;
  };
  const replacedVariable = (): string | undefined => {
    for (const { fn, cells, variables: own } of functions) {
      for (const { name, value } of own.filter(
        (each) => each.scope && !cells.has(each.name) && isWritten(each.value),
      )) {
        const scope = findScope(internalsOf(fn).scopes, name);
        if (scope && readVariable(scope, name) !== value) return name;
      }
    }
    return undefined;
  };
  return () => {
    const path = replacedMember() ?? holdingInspector(replacedVariable);
    if (path)
      warnOnce(
        `The caller has put another object in \`${path}\` during the call, but the items' writes still go to the one that was there at its start.\n` +
          'Return the values from fn and gather them in the caller, or do both through inCaller.',
        SHARED_STATE,
      );
  };
}
