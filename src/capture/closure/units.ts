// A unit is one function's source, ready to be compiled on the other side.
import { builtin, cached } from '../../common/lazy';
import type { AnyFunction, Bag } from '../../common/values';
import { restoring } from '../classes/access';
import { privateView } from '../classes/outside';
import type { Member } from '../syntax/class-facts';
import { applyEdits, type Edit, insert } from '../syntax/edits';
import { type Facts, RUNTIME_NAMES } from '../syntax/facts';
import { noteShifts } from './stacks';

export interface Place {
  url: string;
  line: number;
  column: number;
}

export interface Unit extends Place {
  /** A script that gives a generator: it yields the function, then takes the values of its variables. */
  text: string;
  kind: Facts['kind'];
  members?: Pick<Member, 'key' | 'isStatic' | 'slot'>[];
}

export interface Built {
  fn: AnyFunction;
  /** For a method, the object whose prototype `super` refers to. */
  home: object;
  /** For a class, its public methods and accessors. */
  members: unknown[];
  bind(values: unknown[]): void;
}

/** A variable that several functions share and one of them assigns. */
export class Cell {
  v: unknown;

  /** Calls go through this, so that the cell does not become their `this`. */
  get(): unknown {
    return this.v;
  }
}

export function unitOf(facts: Facts, place: Place, strict: boolean, names: string[], cells: Set<string>): Unit {
  const edits: Edit[] = [];
  for (const name of cells) {
    for (const { end, role } of facts.variables.get(name)?.sites ?? []) {
      edits.push(insert(end, role === 'called' ? '.get()' : role === 'shorthand' ? `:${name}.v` : '.v'));
    }
  }
  // A declaration that refers to itself means the outer variable, which its name would hide once it is an expression.
  if (facts.id && names.includes(facts.id.name)) edits.push({ ...facts.id, text: '' });
  const { text, shifts } = applyEdits(facts.source, [...edits, ...facts.edits]);
  noteShifts(place, text, shifts);

  // The variables are declared after the `yield` so that they can be constants, which V8 folds, even in a cycle.
  const isAssigned = (name: string): boolean => facts.variables.get(name)?.assigned === true && !cells.has(name);
  const declarations = names.map((name, at) => `${isAssigned(name) ? 'let' : 'const'} ${name}=$$v[${at}];`).join('');
  const [open, close] = facts.kind === 'method' ? '{}' : '()';
  const before = `${strict ? '"use strict";' : ''}(function*(${RUNTIME_NAMES}){const $$v=yield${open}`;
  return {
    ...place,
    column: place.column - before.length,
    text: `${before}${text}\n${close};${declarations}})`,
    kind: facts.kind,
    members: facts.class?.members.map(({ key, isStatic, slot }) => ({ key, isStatic, slot })),
  };
}

type Factory = (rs: object, pv: object, keys: unknown[]) => Generator<object, void, unknown[]>;

const factories = new Map<string, Factory>();

export function buildUnit(unit: Unit, keys: unknown[]): Built {
  const { text, url: filename, line: lineOffset, column: columnOffset } = unit;
  const factory = cached(factories, `${filename}:${lineOffset}:${columnOffset}:${text}`, () =>
    builtin('vm').runInThisContext(text, { filename, lineOffset, columnOffset }),
  );
  const steps = factory(restoring, privateView, keys);
  const home = steps.next().value as object;
  const bind = (values: unknown[]): void => void steps.next(values);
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
