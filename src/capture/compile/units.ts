// A unit is one function's source, ready to be compiled on the other side.

import { upsert } from '../../common/lazy';
import type { Member } from '../source/class-facts';
import { applyEdits, type Edit, insert, type Shift } from '../source/edits';
import type { Facts } from '../source/facts';
import { RUNTIME_NAMES } from '../source/names';
import { noteShifts, type Origins, type SourcePosition } from './stacks';

export interface Unit extends SourcePosition {
  /** A script that gives a generator: it yields the function, then takes the values of its variables, and gives a reader of those that it assigns. */
  text: string;
  kind: Facts['kind'];
  origins?: Origins;
  /** The variables, and what `CodeHooks` had to say of the function. */
  notes?: [names: string[], notes: unknown];
  members?: Pick<Member, 'key' | 'isStatic' | 'slot'>[];
}

export interface Rewritten {
  /** It has every line where it was. */
  text: string;
  /** Each place that a stack trace may name: its line, its column in `text`, and the column that it had before. */
  columns: [row: number, column: number, was: number][];
  /** Statements, on one line, that run before it. */
  prelude: string;
}

export interface UnitParts {
  place: SourcePosition;
  strict: boolean;
  names: string[];
  cells: Set<string>;
  /** Whether it is only hashed, for a checkpoint. It is then spelt as in format 1, so that stored digests still match. */
  isForDigest?: boolean;
  /** Changes the text once more. */
  rewrite?(text: string): Rewritten | undefined;
}

/** The shifts that undo both the rewriting and the edits before it. */
function shiftsAfter(shifts: Shift[], columns: Rewritten['columns']): Shift[] {
  const edits = new Map<number, Shift[]>();
  for (const shift of shifts) upsert(edits, shift[0], () => []).push(shift);
  let [lastRow, lastTotal] = [-1, 0];
  return columns.map(([row, column, was]) => {
    const total = (edits.get(row) ?? []).reduce((sum, [, from, by]) => (from <= was ? sum + by : sum), column - was);
    const by = total - (row === lastRow ? lastTotal : 0);
    [lastRow, lastTotal] = [row, total];
    return [row, column, by];
  });
}

export function unitOf(facts: Facts, { place, strict, names, cells, isForDigest, rewrite }: UnitParts): Unit {
  const edits: Edit[] = [];
  for (const name of cells) {
    for (const { end, role } of facts.variables.get(name)?.sites ?? []) {
      edits.push(insert(end, role === 'called' ? '.get()' : role === 'shorthand' ? `:${name}.v` : '.v'));
    }
  }
  // A declaration that refers to itself means the outer variable, which its name would hide once it is an expression.
  if (facts.id && names.includes(facts.id.name)) edits.push({ ...facts.id, text: '' });
  const { text: edited, shifts } = applyEdits(facts.source, [...edits, ...facts.edits]);
  const { text = edited, prelude = '', columns } = rewrite?.(edited) ?? {};
  const origins = isForDigest ? undefined : noteShifts(place, text, columns ? shiftsAfter(shifts, columns) : shifts);

  // The variables are declared after the `yield` so that they can be constants, which V8 folds, even in a cycle.
  const isAssigned = (name: string): boolean => facts.variables.get(name)?.assigned === true && !cells.has(name);
  const declarations = names.map((name, at) => `${isAssigned(name) ? 'let' : 'const'} ${name}=$$v[${at}];`).join('');
  const [open, close] = facts.kind === 'method' ? '{}' : '()';
  const before = `${strict ? '"use strict";' : ''}(function*(${isForDigest ? '$$rs,$$pv,$$k' : RUNTIME_NAMES}){${prelude}const $$v=yield${open}`;
  const reader = isForDigest ? '' : `return()=>({${names.filter(isAssigned)}})`;
  return {
    ...place,
    column: place.column - before.length,
    text: `${before}${text}\n${close};${declarations}${reader}})`,
    kind: facts.kind,
    origins,
    members: facts.class?.members.map(({ key, isStatic, slot }) => ({ key, isStatic, slot })),
  };
}
