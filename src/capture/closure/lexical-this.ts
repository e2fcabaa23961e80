// Works out the `this` of an arrow function, which its scopes do not show.

import { isExportGetter } from '../../codec/externals';
import { Refusal } from '../../common/refusal';
import { type Bag, isObject, ownValue, sourceOf, wordsIn } from '../../common/values';
import { findScope, readVariable } from '../../inspect/internals';
import { evaluateIn } from '../inspect/enter';
import type { FunctionRecord } from './record';

/** Whether the helper does nothing with its first argument but call its last one on it. */
function onlyHandsOn({ internals }: FunctionRecord, [name, member]: string[]): boolean {
  const scope = name ? findScope(internals.scopes, name) : undefined;
  let helper = scope && readVariable(scope, name);
  if (member !== undefined && isObject(helper))
    helper = isExportGetter(Object.getOwnPropertyDescriptor(helper, member)?.get)
      ? (helper as Bag)[member]
      : ownValue(helper, member);
  const source = typeof helper === 'function' ? sourceOf(helper) : '';
  const [, first, last] = /^[\w\s$]*\(([\w$]+),[\w\s$,]*?([\w$]+)\)/.exec(source) ?? [];
  const count = (word: string): number => wordsIn(source).filter((each) => each === word).length;
  return source.includes(`${last}.apply(${first},`) && count(first) === 2 && count('arguments') === 0;
}

/** `given` is the caller's word for it. */
export function lexicalThis(record: FunctionRecord, given: { value: unknown } | undefined): unknown {
  if (given) return given.value;
  if (record.facts.thisHelpers.every((path) => onlyHandsOn(record, path))) return null;
  const found = evaluateIn(record.fn, 'this');
  if (found) return found.value;
  throw new Refusal(
    'an arrow function whose `this` cannot be found',
    'Pass it along: forkoff(items, fn, { thisArg: this }), or read it into a variable first.',
  );
}
