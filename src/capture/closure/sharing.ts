// Decides which functions share an assigned variable. The inspector shows copies of scopes, so two closures over
// one variable look just like two closures from two calls of one factory.

import { upsert } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { isNative, ownValue } from '../../common/values';
import { internalsOf, readVariable, rememberedInternalsOf, type Scope, UNINITIALIZED } from '../../inspect/internals';
import { type Handle, variableOf } from '../inspect/variable';
import { isSameVariable, type ModuleVariable } from '../source/live-bindings';
import type { FunctionRecord, Variable } from './record';

interface Use {
  record: FunctionRecord;
  variable: Variable;
  scope: Scope;
}

/** A module's variable that some carried function assigns. */
export interface LiveBinding extends ModuleVariable {
  value: unknown;
  /** Makes it a cell, if it is none yet, and gives the cell's number. */
  cell(): number;
}

/** Scopes that differ in these are surely two. Those that do not are told apart afterwards. */
const MOST_COMPARED = 200;

function lookAlikes(uses: Use[]): Use[][] {
  const ids = new Map<unknown, number>();
  const groups = new Map<string, Use[]>();
  for (const use of uses) {
    const { scope, variable } = use;
    const names = [variable.name, ...namesOf(scope)];
    const looks = names.map((name) => upsert(ids, readVariable(scope, name), () => ids.size));
    upsert(groups, `${scope.description} ${looks}`, () => []).push(use);
  }
  return [...groups.values()];
}

const scopeNames = new WeakMap<Scope, string[]>();

function namesOf(scope: Scope): string[] {
  return upsert(scopeNames, scope, () => Object.getOwnPropertyNames(scope.object).slice(0, MOST_COMPARED));
}

function assigns({ record, variable }: Use): boolean {
  return record.facts.variables.get(variable.name)?.assigned === true || record.open.has(variable.name);
}

/** A function that was declared in a scope is new with each call, so scopes that hold the same one are one. */
function isSurelyOne(uses: Use[]): boolean {
  const [{ scope }] = uses;
  if (scope.description === 'Module' || scope.description === 'Script') return true;
  return Object.getOwnPropertyNames(scope.object).some((name) => {
    const value = readVariable(scope, name);
    if (typeof value !== 'function' || isNative(value) || ownValue(value, 'name') !== name) return false;
    const [home] = rememberedInternalsOf(value).scopes;
    const holdsIt = (other: Scope): boolean => readVariable(other, name) === value;
    return home?.description === scope.description && holdsIt(home) && uses.every((use) => holdsIt(use.scope));
  });
}

/** Writes a mark into each variable in turn, to see which of the others hold it, and then puts the values back. */
function splitByMarks(uses: Use[]): Use[][] {
  const { name, value } = uses[0].variable;
  const groups = new Map<unknown, Use[]>();
  const handles: Handle[] = [];
  const depthOf = (use: Use): number => placeOf(use).level;
  const markOf = (use: Use): unknown =>
    readVariable(internalsOf(use.record.fn).scopes.at(-1 - depthOf(use)) as Scope, name);
  try {
    const closed: Use[] = [];
    for (const use of uses) {
      if (handles.length > 0 && groups.get(markOf(use))?.push(use)) continue;
      const handle = variableOf(use.record.fn, depthOf(use), name);
      if (handle === undefined) closed.push(use);
      if (typeof handle !== 'object') continue;
      const group = [use];
      handle.set(group);
      handles.push(handle);
      groups.set(group, group);
    }
    const unknown = closed.filter((use) => !groups.get(markOf(use))?.push(use));
    if (unknown.length > 1 && unknown.some(assigns)) throw unsure(name);
    return [...groups.values()];
  } finally {
    for (const handle of handles) handle.set(value);
  }
}

function unsure(name: string): Refusal {
  const refusal = new Refusal(
    'a variable that several classes may or may not share',
    `Keep it in an object: const state = { ${name} }.`,
  );
  refusal.spot = { variable: name, steps: [] };
  return refusal;
}

/** A variable, by a function that sees it and the scope's number from the outermost. */
export interface CellPlace {
  fn: object;
  level: number;
  name: string;
}

function placeOf({ record, scope, variable }: Use): CellPlace {
  return { fn: record.fn, level: record.internals.scopes.toReversed().indexOf(scope), name: variable.name };
}

/** What the earlier segments of a plan have left for later ones to share. */
export interface Sharing {
  records: FunctionRecord[];
  /** By number. */
  cells: CellPlace[];
}

/** Fills in the `cells` of each record. */
export function shareVariables(records: FunctionRecord[], earlier: Sharing): LiveBinding[] {
  const isFixed = new Set(earlier.records);
  const byPlace = new Map<string, Use[]>();
  for (const record of [...earlier.records, ...records]) {
    const { scopes, scriptId } = record.internals;
    for (const variable of record.variables) {
      const { scope, name } = variable;
      if (!scope || (isFixed.has(record) && !record.cells.has(name))) continue;
      const place =
        scope.description === 'Script' ? name : `${scriptId} ${scopes.length - scopes.indexOf(scope)} ${name}`;
      upsert(byPlace, place, () => []).push({ record, variable, scope });
    }
  }

  const toCell = (
    uses: Use[],
    cell = uses[0].record.cells.get(uses[0].variable.name) ?? earlier.cells.push(placeOf(uses[0])) - 1,
  ): number => {
    for (const { record, variable } of uses) if (!isFixed.has(record)) record.cells.set(variable.name, cell);
    return cell;
  };
  const live: LiveBinding[] = [];
  for (const uses of byPlace.values()) {
    for (const use of uses)
      if (use.variable.value === UNINITIALIZED || use.record.open.has(use.variable.name)) toCell([use]);
    if (!uses.some(assigns)) continue;
    for (const alike of lookAlikes(uses)) {
      if (alike.length < 2 || !alike.some(assigns)) continue;
      for (const group of isSurelyOne(alike) ? [alike] : splitByMarks(alike)) {
        if (group.length > 1) toCell(group);
      }
    }
    const [{ scope, record, variable }] = uses;
    if (scope.description === 'Module')
      live.push({ ...variable, scriptId: record.internals.scriptId, cell: () => toCell(uses) });
  }

  for (const uses of live.length > 0 ? byPlace.values() : []) {
    const [{ scope, record, variable }] = uses;
    if (scope.description !== 'Module' || uses.some(assigns)) continue;
    const imported = { scriptId: record.internals.scriptId, name: variable.name };
    const source = live.find(
      (each) =>
        each.scriptId !== imported.scriptId && Object.is(each.value, variable.value) && isSameVariable(imported, each),
    );
    if (source) toCell(uses, source.cell());
  }
  return live;
}
