// Works out the `this` of an arrow function, which its scopes do not show.

import { Refusal } from '../../common/refusal';
import { isNative, sourceOf } from '../../common/values';
import { chainFrom, makerOf } from '../../objects/prototypes';
import { evaluateIn } from '../inspect/enter';
import { factsOf } from '../source/facts';
import type { FunctionRecord } from './record';

/** Whether the arrow stands in the constructor or a field of the holder's class. This spares turning the debugger on. */
function isBuiltFor(holder: object, { facts: { source } }: FunctionRecord): boolean {
  return chainFrom(Object.getPrototypeOf(holder)).some((prototype) => {
    const maker = makerOf(prototype);
    if (!maker || isNative(maker) || !sourceOf(maker).includes(source)) return false;
    return factsOf(sourceOf(maker)).instanceArrows.has(source);
  });
}

export interface ThisClues {
  /** The object that has the arrow as a property. */
  holder: object | undefined;
  /** The caller's word for it. */
  given: { value: unknown } | undefined;
}

export function lexicalThis(record: FunctionRecord, { holder, given }: ThisClues): unknown {
  if (given) return given.value;
  if (holder && isBuiltFor(holder, record)) return holder;
  const found = evaluateIn(record.fn, 'this');
  if (found) return found.value;
  throw new Refusal(
    'an arrow function whose `this` cannot be found',
    'Pass it along: forkoff(items, fn, { thisArg: this }), or read it into a variable first.',
  );
}
