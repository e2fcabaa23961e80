// A live handle on one variable of a closure. `[[Scopes]]` gives only copies.

import { hasSource } from '../../common/values';
import { internalsOf, readVariable, type Scope, UNINITIALIZED } from '../../inspect/internals';
import { enterableFunctionsOf, evaluateIn } from './enter';

export interface Handle {
  get(): unknown;
  set(value: unknown): void;
}

const MOST_TRIED = 12;

function* functionsInScopeOf(fn: object, scope: Scope, others: object[]): Iterable<object> {
  yield* new Set([...enterableFunctionsOf(fn), fn, ...others.flatMap(enterableFunctionsOf)]);
  // A parameter of `fn` may hide the variable. The scope's other functions were most likely made in it too.
  const { scriptId } = internalsOf(fn);
  for (const name of Object.getOwnPropertyNames(scope.object)) {
    const other = readVariable(scope, name);
    if (hasSource(other) && internalsOf(other).scriptId === scriptId) yield* enterableFunctionsOf(other);
  }
}

/** `depth` counts the scopes of `fn` from the outermost. Gives nothing if neither it nor `others` lead to the variable. */
export function variableOf(
  fn: object,
  depth: number,
  name: string,
  others: object[] = [],
): Handle | 'constant' | undefined {
  const scopeNow = (): Scope => internalsOf(fn).scopes.at(-1 - depth) as Scope;
  const scope = scopeNow();
  const value = readVariable(scope, name);
  if (value === UNINITIALIZED || !/^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(name)) return undefined;
  let tried = 0;
  for (const entered of functionsInScopeOf(fn, scope, others)) {
    if (++tried > MOST_TRIED) break;
    const handle = evaluateIn(entered, `({get:()=>${name},set:($$v)=>{${name}=$$v}})`)?.value as Handle | undefined;
    const mark = {};
    try {
      if (!handle || !Object.is(handle.get(), value)) continue;
    } catch {
      continue;
    }
    try {
      handle.set(mark);
    } catch {
      return 'constant';
    }
    const isTheOne = readVariable(scopeNow(), name) === mark;
    handle.set(value);
    if (isTheOne) return handle;
  }
  return undefined;
}
