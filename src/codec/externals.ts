// Values that cross by reference: the other side finds its own copy by following the same steps from the same module.

import { fileOf } from '../common/urls';
import { hashOfText, isObject, sourceOf } from '../common/values';
import { wrappedBuiltins } from '../common/wrappers';

export interface ModuleFile {
  file: string;
  esm: boolean;
  /** Set for the user's own module, which only some values may refer to. */
  own?: boolean;
  /** Set when the steps start from this built-in, to which loading the file has added. */
  via?: string;
}

/** `global`, `forkoff`, a built-in module's name, or a file. */
export type AddressStart = string | ModuleFile;

/** A symbol goes by its description, which is enough among the keys of one object. */
export type Key = string | { registered: string } | { symbol: string };

export type Step =
  | Key
  | { prototype: true }
  | { accessor: Key; part: 'get' | 'set' }
  | { scope: number; name: string }
  /** A position in a `Set`, or among the keys and values of a `Map`; or the key of a value. */
  | { entry: number | string }
  | { private: string }
  /** A part of a proxy or a bound function. */
  | { part: number }
  | { weakKey: Address };

export type Address = [origin: AddressStart, steps: Step[], signature?: string, version?: string];

/** Maps a path of the sending side to this side's. `version` is that of the package that holds it. */
export type Relocate = (file: string, version?: string) => string;

export interface External {
  origin: AddressStart;
  value: unknown;
  parent?: External;
  step?: Step;
  depth: number;
  /** Set for a built-in whose place was inferred: the other side checks that it has found the same function. */
  isGuess?: boolean;
}

export const externals = new Map<unknown, External>();

/** The weak collections of packages, which may hold the private state of their instances. */
export const packageWeaks: External[] = [];

/** The files that have been named as `{ module, export }`. */
export const namedModules = new Set<string>();

export function nameModule(url: string): void {
  const file = fileOf(url);
  if (file) namedModules.add(file);
}

/** Of an own module only symbols, functions and prototypes cross by reference, and only with `importOwn`. */
export function externalOf(value: unknown, importOwn: boolean | undefined): External | undefined {
  const external = externals.get(value);
  if (!external || typeof external.origin === 'string' || !external.origin.own) return external;
  return importOwn && (typeof value !== 'object' || external.step === 'prototype') ? external : undefined;
}

export function isBuiltin(value: unknown): boolean {
  return typeof externals.get(value)?.origin === 'string';
}

export function isReplacedBuiltin(value: unknown): boolean {
  return externals.get(value)?.isGuess === true;
}

/** A built-in's own address beats one through a package that holds it. */
function enter(external: External): void {
  const { value, origin } = external;
  if (typeof origin === 'string' ? !isBuiltin(value) : !externals.has(value)) externals.set(value, external);
}

export function remember(value: unknown, parent: External, step: Step): External {
  const external = { origin: parent.origin, value, parent, step, depth: parent.depth + 1 };
  enter(external);
  return external;
}

export function rememberRoot(origin: AddressStart, value: unknown): External {
  const external = { origin, value, depth: 0 };
  if (isObject(value)) enter(external);
  return external;
}

/** Stands for whatever is at the end of the steps. */
export function externalAt(origin: AddressStart, steps: Step[]): External {
  const root: External = { origin, value: undefined, depth: 0 };
  return steps.reduce((parent, step) => ({ origin, value: undefined, parent, step, depth: parent.depth + 1 }), root);
}

export function stepsTo({ parent, step }: External): Step[] {
  return parent ? [...stepsTo(parent), step as Step] : [];
}

/** Enough to notice that the steps led to something else in a fresh copy of a package. */
export function signatureOf(value: unknown): string {
  return typeof value === 'function'
    ? `function ${hashOfText(sourceOf(wrappedBuiltins.get(value) ?? value))}`
    : value === null
      ? 'null'
      : typeof value;
}

const RE_EXPORT =
  /^(function\s*[\w$]*|get\s+\S+?)?\s*\(\)\s*(=>\s*|\{\s*(try\s*\{\s*)?return\s+)[\w$.[\]"']+[;\s}]*(catch\s*\{\s*\}\s*\})?$/;

/** Compilers export through getters that only return a variable. These alone are safe to run. */
export function isExportGetter(getter: object | undefined): boolean {
  return getter !== undefined && RE_EXPORT.test(sourceOf(getter));
}
