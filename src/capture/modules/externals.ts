// Values that cross by reference: the other side finds its own copy by following the same steps from the same module.
import { type Bag, isObject, sourceOf } from '../../common/values';
import { internalsOf, readVariable } from '../inspect/internals';

export interface ModuleFile {
  file: string;
  esm: boolean;
  /** Set for the user's own module, which only some values may refer to. */
  own?: boolean;
}

/** `global`, `forkoff`, a built-in module's name, or a file. */
export type Origin = string | ModuleFile;

/** A symbol goes by its description, which is enough among the keys of one object. */
export type Key = string | { registered: string } | { symbol: string };

export type Step = Key | { prototype: true } | { accessor: Key; part: 'get' | 'set' } | { scope: number; name: string };

export interface External {
  origin: Origin;
  value: unknown;
  parent?: External;
  step?: Step;
  depth: number;
  /** Set for a built-in whose place was inferred: the other side checks that it has found the same function. */
  isGuess?: boolean;
}

export const externals = new Map<unknown, External>();

/** Of an own module only symbols, functions and prototypes cross by reference, and only with `importOwn`. */
export function externalOf(value: unknown, importOwn: boolean | undefined): External | undefined {
  const external = externals.get(value);
  if (!external || typeof external.origin === 'string' || !external.origin.own) return external;
  return importOwn && (typeof value !== 'object' || external.step === 'prototype') ? external : undefined;
}

export function remember(value: unknown, parent: External, step: Step): External {
  const external = { origin: parent.origin, value, parent, step, depth: parent.depth + 1 };
  if (!externals.has(value)) externals.set(value, external);
  return external;
}

export function rememberRoot(origin: Origin, value: unknown): External {
  const external = { origin, value, depth: 0 };
  if (isObject(value) && !externals.has(value)) externals.set(value, external);
  return external;
}

export function stepsTo({ parent, step }: External): Step[] {
  return parent ? [...stepsTo(parent), step as Step] : [];
}

export function keyStep(key: string | symbol): Key {
  if (typeof key === 'string') return key;
  const registered = Symbol.keyFor(key);
  return registered === undefined ? { symbol: key.description ?? '' } : { registered };
}

export function keyIn(object: object, key: Key): string | symbol | undefined {
  if (typeof key === 'string') return key;
  if ('registered' in key) return Symbol.for(key.registered);
  return Object.getOwnPropertySymbols(object).find(({ description = '' }) => description === key.symbol);
}

export function follow(value: unknown, step: Step): unknown {
  if (!isObject(value)) return undefined;
  if (typeof step === 'string') return (value as Bag)[step];
  if ('prototype' in step) return Object.getPrototypeOf(value);
  if ('scope' in step) {
    const scope = internalsOf(value).scopes.at(-1 - step.scope);
    return scope && readVariable(scope, step.name);
  }
  const key = keyIn(value, 'accessor' in step ? step.accessor : step);
  if (key === undefined) return undefined;
  return 'accessor' in step ? Object.getOwnPropertyDescriptor(value, key)?.[step.part] : (value as Bag)[key];
}

/** Enough to notice that the steps led to something else in a fresh copy of a package. */
export function signatureOf(value: unknown): string {
  return typeof value === 'function' ? `function ${sourceOf(value).length}` : value === null ? 'null' : typeof value;
}

const RE_EXPORT =
  /^(function\s*[\w$]*|get\s+\S+?)?\s*\(\)\s*(=>\s*|\{\s*(try\s*\{\s*)?return\s+)[\w$.[\]"']+[;\s}]*(catch\s*\{\s*\}\s*\})?$/;

/** Compilers export through getters that only return a variable. These alone are safe to run. */
export function isExportGetter(getter: object | undefined): boolean {
  return getter !== undefined && RE_EXPORT.test(sourceOf(getter));
}
