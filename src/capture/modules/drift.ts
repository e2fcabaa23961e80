// Notices that the caller changed a package's export, by comparing it with the worker's fresh copy.
import { builtin } from '../../common/lazy';
import { type Bag, isNative, isObject, ownValue } from '../../common/values';
import { internalsOf, readVariable } from '../inspect/internals';
import { scriptSource } from '../inspect/scripts';
import { type External, signatureOf } from './externals';
import { isSetOnce } from './packages';

type Primitive = string | number | boolean | null;
/** By path: a primitive, or `[signature]` for anything else. */
export type Fingerprint = Record<string, Primitive | [string]>;

const MAX_ENTRIES = 3000;
const MAX_LEVELS = 3;
const SEPARATOR = '\u2192';
const VARIABLE = '\u2261';

/** The export that `external` belongs to, if it is a package's. */
export function exportOf(external: External): External | undefined {
  if (typeof external.origin === 'string' || external.origin.own) return undefined;
  let at = external;
  while (at.parent && (at.depth > 1 || typeof at.parent.value === 'function')) at = at.parent;
  return at;
}

function token(value: unknown): Fingerprint[string] {
  const isExact = value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  return isExact ? (value as Primitive) : [isObject(value) ? signatureOf(value) : String(value)];
}

/** Settings kept in a closure are locales, or named in capitals. Other variables are mostly counters and scratch. */
function addSettings(fn: object, print: Fingerprint): void {
  try {
    for (const scope of internalsOf(fn)
      .scopes.filter(({ description }) => description !== 'Script')
      .toReversed()) {
      for (const name of Object.getOwnPropertyNames(scope.object).slice(0, MAX_ENTRIES)) {
        const value = readVariable(scope, name);
        const isLocale = typeof value === 'string' && /^[a-z]{2,3}([-_][A-Za-z]{2,4})*$/.test(value);
        const isNamedSo = /^[A-Z_]{3,}$/.test(name) && (typeof value === 'string' || Number.isFinite(value));
        if (isLocale || isNamedSo) print[VARIABLE + name] = value as Primitive;
      }
    }
  } catch {
    // Without an inspector only properties are compared.
  }
}

export function fingerprint(root: unknown): Fingerprint {
  const print: Fingerprint = Object.create(null);
  const seen = new Set([root]);
  const queue: [path: string, value: unknown, level: number][] = [['', root, 0]];
  const { types } = builtin('util');
  let entries = 0;
  for (const [path, object, level] of queue) {
    if (!isObject(object) || types.isProxy(object) || ArrayBuffer.isView(object) || entries > MAX_ENTRIES) continue;
    const keys = Object.getOwnPropertyNames(object);
    if (level > 0 && keys.length > MAX_ENTRIES) continue;
    for (const key of keys.slice(0, MAX_ENTRIES)) {
      const isStandard = typeof object === 'function' && /^(name|length|caller|arguments)$/.test(key);
      if (isStandard || /^_|cache|^lastIndex$|^stack$/i.test(key)) continue;
      if (key === 'prototype' && level > 0) continue;
      const value = ownValue(object, key);
      print[path + key] = token(value);
      entries++;
      const isWorthALook = isObject(value) && !seen.has(value) && level < MAX_LEVELS - 1;
      if (isWorthALook && (typeof value !== 'function' || level === 0))
        queue.push([path + key + SEPARATOR, value, level + 1]);
      seen.add(value);
    }
  }
  if (typeof root === 'function' && !types.isProxy(root) && !isNative(root)) addSettings(root, print);
  return print;
}

/** The paths at which `fresh` differs from the caller's copy. */
export function differences(fresh: unknown, callers: Fingerprint): string[] {
  const here = fingerprint(fresh);
  return Object.keys(callers).filter((path) => {
    // A variable that is empty here, or of another type, was merely not in use yet.
    if (path.startsWith(VARIABLE) && (here[path] === '' || typeof here[path] !== typeof callers[path])) return false;
    if (JSON.stringify(here[path]) === JSON.stringify(callers[path])) return false;
    // One that is never assigned again, such as a random seed, differs through no act of the caller's.
    return !path.startsWith(VARIABLE) || !isSetOnce(path.slice(1), scriptSource(internalsOf(fresh as object).scriptId));
  });
}

/**
 * Carries the change if it is only to the export's own primitive settings.
 * A deeper one may be a mere mirror, and a new one a mark that some work has been done.
 */
export function carrySettings(fresh: unknown, callers: Fingerprint): boolean {
  const paths = differences(fresh, callers);
  const isSetting = (path: string): boolean =>
    !path.includes(SEPARATOR) &&
    !path.startsWith(VARIABLE) &&
    !Array.isArray(callers[path]) &&
    Object.hasOwn(fresh as object, path);
  return paths.every(isSetting) && paths.every((path) => Reflect.set(fresh as Bag, path, callers[path]));
}

export function spellPath(path: string): string {
  return path.replaceAll(SEPARATOR, '.').replace(VARIABLE, '');
}
