// Notices that the caller changed a package's export, by comparing it with the worker's fresh copy.
import { builtin } from '../../common/lazy';
import { type Bag, isNative, isObject, ownValue } from '../../common/values';
import { internalsOf, readVariable } from '../inspect/internals';
import { type External, signatureOf } from './externals';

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

/** Settings kept in a closure are strings or named in capitals. Other variables are mostly counters and scratch. */
function addSettings(fn: object, print: Fingerprint): void {
  try {
    for (const scope of internalsOf(fn)
      .scopes.filter(({ description }) => description !== 'Script')
      .toReversed()) {
      for (const name of Object.getOwnPropertyNames(scope.object)) {
        const value = readVariable(scope, name);
        const isSetting = typeof value === 'string' || (Number.isFinite(value) && /^[A-Z_]{3,}$/.test(name));
        if (isSetting && String(value).length < 100 && !String(value).includes(builtin('path').sep)) {
          print[VARIABLE + name] = value as Primitive;
        }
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
    // A variable of another type here was merely not in use yet.
    if (path.startsWith(VARIABLE) && typeof here[path] !== typeof callers[path]) return false;
    return JSON.stringify(here[path]) !== JSON.stringify(callers[path]);
  });
}

/** Carries the change if it is only to the export's own primitive settings. Deeper ones may be mere mirrors. */
export function carrySettings(fresh: unknown, callers: Fingerprint): boolean {
  const paths = differences(fresh, callers);
  const isSetting = (path: string): boolean =>
    !path.includes(SEPARATOR) && !path.startsWith(VARIABLE) && !Array.isArray(callers[path]);
  return paths.every(isSetting) && paths.every((path) => Reflect.set(fresh as Bag, path, callers[path]));
}

export function spellPath(path: string): string {
  return path.replaceAll(SEPARATOR, '.').replace(VARIABLE, '');
}
