// Finds the value of each variable that a function takes from outside.

import { builtin } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { ownValue, sourceOf } from '../../common/values';
import { findScope, readVariable, type Scope } from '../../inspect/internals';
import { isUserGlobal } from '../builtins/stubs';
import { enterableFunctionsOf, evaluateIn } from '../inspect/enter';
import { scriptSource } from '../inspect/scripts';
import { asLoader, Loader, metaLoader } from '../modules/importers';
import { ARGUMENTS, IMPORT, META, THIS } from '../source/names';
import { nodesAround } from '../source/surroundings';
import type { Usage } from '../source/usage';
import { lexicalThis } from './lexical-this';
import type { FunctionRecord } from './record';

function globalsBehind(name: string, usage: Usage, isOwn: boolean): string[] {
  if (name !== 'globalThis' && name !== 'global') return [name].filter(isUserGlobal);
  return [...(usage.members ?? (isOwn ? Object.keys(globalThis) : []))].filter(isUserGlobal);
}

/** Inside a named function expression the name is the function itself, whatever an outer variable of that name holds. */
function meansItself(record: FunctionRecord, value: unknown, usage: Usage): boolean {
  if (value === record.fn && !usage.assigned) return true;
  return nodesAround(record.internals).at(-1)?.type !== 'FunctionDeclaration';
}

/**
 * The named function expression around `record`, if `name` is its name. V8 leaves that name out of the scopes that it
 * shows. `scope` is the nearest one that has a variable of the name.
 */
function enclosingFunction({ fn, facts, internals }: FunctionRecord, name: string, scope: Scope | undefined): unknown {
  const { scopes, scriptId } = internals;
  const isAround = (value: unknown): boolean => typeof value === 'function' && sourceOf(value).includes(facts.source);
  if (name.startsWith('$$') || name === facts.id?.name || (scope && isAround(readVariable(scope, name))))
    return undefined;
  const inner = scope ? scopes.slice(0, scopes.indexOf(scope)) : scopes;
  const isInCall = inner.some(({ description }) => description === `Closure (${name})`);
  // A call that has no other variable is not shown at all.
  const header = new RegExp(`\\bfunction[\\s*]+${name.replaceAll('$', '\\$')}\\s*\\(`);
  if (!isInCall && (scope || name in globalThis || !header.test(scriptSource(scriptId)))) return undefined;
  const [entered] = enterableFunctionsOf(fn);
  const value = entered && evaluateIn(entered, name)?.value;
  return isAround(value) ? value : undefined;
}

/** Fills in `record.variables`. Gives the names of the caller's own globals that the function uses. */
export function collectVariables(record: FunctionRecord, thisArg: { value: unknown } | undefined): string[] {
  const { facts, internals, variables } = record;
  const file = record.script.file ?? builtin('path').resolve('[eval]');
  const globals: string[] = [];
  if (facts.variables.size > 0 && internals.scopes.some(({ description }) => description.startsWith('With'))) {
    throw new Refusal('a function inside a `with` block', 'Move it out of the block.');
  }
  for (const [name, usage] of facts.variables) {
    const scope =
      findScope(internals.scopes, name) ?? (name === ARGUMENTS ? findScope(internals.scopes, 'arguments') : undefined);
    const enclosing = enclosingFunction(record, name, scope);
    if (enclosing) variables.push({ name, value: enclosing });
    else if (scope) {
      const value = readVariable(scope, name === ARGUMENTS && !findScope([scope], name) ? 'arguments' : name);
      if (name === facts.id?.name && meansItself(record, value, usage)) continue;
      // Module runners, such as vitest's, turn `import()` and `import.meta` into variables that lead to the runner.
      const kind = /^__\w+_dynamic_import__$/.test(name)
        ? 'import'
        : /^__\w+_import_meta__$/.test(name)
          ? 'meta'
          : undefined;
      variables.push({ name, scope, value: kind ? new Loader(kind, file) : (asLoader(value, file) ?? value) });
    } else if (name === THIS) variables.push({ name, value: lexicalThis(record, thisArg) });
    else if (name === META) variables.push({ name, value: metaLoader(file, usage.members?.has('main') ?? true) });
    else if (name === IMPORT) variables.push({ name, value: new Loader('import', file) });
    else {
      // With `node -e` and in the REPL, `require` is a global.
      const loader = name === 'require' || name === 'module' ? asLoader(ownValue(globalThis, name), file) : undefined;
      if (loader) variables.push({ name, value: loader });
      else globals.push(...globalsBehind(name, usage, record.isOwn));
    }
  }
  return globals;
}
