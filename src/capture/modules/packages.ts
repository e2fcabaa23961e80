// Indexes what a package exports, and what its modules keep to themselves.

import { builtin, once, upsert } from '../../common/lazy';
import { type Bag, isNative, isObject, ownValue } from '../../common/values';
import { internalsOf, readVariable, type Scope, UNINITIALIZED } from '../inspect/internals';
import { type Script, scriptSource } from '../inspect/scripts';
import { type External, externals, isExportGetter, type ModuleFile, remember, rememberRoot } from './externals';
import { loadFile } from './load';
import { loadedModules, loadedPackages } from './loaded';
import { installedRoot } from './ownership';

/** For each indexed file, the functions that it exports. They lead to its scopes. */
const exported = new Map<string, External[]>();
const searched = new Set<string>();

/** The weak collections of packages, which may hold the private state of their instances. */
export const packageWeaks: External[] = [];

const { types } = builtin('util');

/** Any other object inside an export may have been put there since the package loaded, so it is copied. */
function isFrozen(value: object): boolean {
  return !types.isProxy(value) && Object.isFrozen(value);
}

function isFixture(value: object): boolean {
  if (types.isProxy(value) || Array.isArray(value)) return false;
  const names = Object.getOwnPropertyNames(value);
  const isPlain = Object.getPrototypeOf(value) === Object.prototype;
  return Object.isFrozen(value) || (isPlain && names.some((key) => typeof ownValue(value, key) === 'function'));
}

function indexMembers(holder: External, levels: number, functions: External[]): void {
  const object = holder.value as object;
  if (types.isProxy(object) || ArrayBuffer.isView(object) || (Array.isArray(object) && object.length > 100)) return;
  const isNamespace = types.isModuleNamespaceObject(object);
  const next: External[] = [];
  for (const key of Object.getOwnPropertyNames(object)) {
    let value: unknown;
    try {
      const property = isNamespace ? undefined : Object.getOwnPropertyDescriptor(object, key);
      value = isNamespace || isExportGetter(property?.get) ? (object as Bag)[key] : property?.value;
    } catch {
      continue;
    }
    if (!isObject(value) && typeof value !== 'symbol') continue;
    if (typeof value === 'object' && holder.depth > 0 && key !== 'prototype' && !isFrozen(value)) continue;
    const known = externals.get(value);
    const member = known ?? remember(value, holder, key);
    if (typeof value === 'function' && typeof member.origin !== 'string') functions.push(member);
    if (!known && isObject(value) && (levels > 1 || key === 'prototype')) next.push(member);
  }
  const parent = typeof object === 'function' && Object.getPrototypeOf(object);
  if (typeof parent === 'function' && !externals.has(parent) && !isNative(parent)) {
    next.push(remember(parent, holder, { prototype: true }));
  }
  for (const member of next) indexMembers(member, levels - 1, functions);
}

export function indexModule(module: ModuleFile): void {
  if (exported.has(module.file)) return;
  const functions: External[] = [];
  exported.set(module.file, functions);
  let exports: unknown;
  try {
    exports = loadFile(module);
  } catch {
    // A module with top-level await cannot be read synchronously. Its functions are carried by value.
    return;
  }
  if (!isObject(exports)) return;
  const root = rememberRoot(module, exports);
  if (typeof exports === 'function') functions.push(root);
  indexMembers(root, 3, functions);
}

/** Indexes the loaded files of one package; with no `root`, of every CommonJS package and add-on. */
export function indexPackage(root?: string): void {
  const modules = root
    ? (loadedPackages().get(root) ?? [])
    : loadedModules(false).filter(({ file }) => file.endsWith('.node') || installedRoot(file));
  for (const module of modules) indexModule(module);
}

/** A variable that is set once, where it is declared, has the matching value in a fresh copy of the package. */
function isSetOnce(name: string, source: string): boolean {
  const sites = [...source.matchAll(new RegExp(`${name.replaceAll('$', '\\$')}\\s*(\\?\\?|\\|\\|)?=(?![=>])`, 'g'))];
  const before = sites
    .map(({ index }) => source.slice(Math.max(0, index - 40), index))
    .filter((text) => !/[\w$.]$/.test(text));
  return before.length === 1 && /(\b(var|let|const)\s|,)\s*$/.test(before[0]);
}

function indexScope(anchor: External, scope: Scope, depth: number, script: Script, functions: External[]): void {
  for (const name of Object.getOwnPropertyNames(scope.object)) {
    const value = readVariable(scope, name);
    if (externals.has(value) || !(isObject(value) || typeof value === 'symbol')) continue;
    const isWeak = types.isWeakMap(value) || types.isWeakSet(value);
    if (typeof value === 'object' && !isWeak) {
      const hasIdentity = Object.getPrototypeOf(value) !== Object.prototype || Reflect.ownKeys(value).length === 0;
      const isCollection = Array.isArray(value) || types.isMap(value) || types.isSet(value) || types.isRegExp(value);
      if (isCollection || !(hasIdentity || isFixture(value))) continue;
    }
    if (value === UNINITIALIZED) continue;
    const member = remember(value, anchor, { scope: depth, name });
    if (typeof value === 'object' && !isWeak) member.holds = once(() => isSetOnce(name, scriptSource(script.id)));
    if (isWeak) packageWeaks.push(member);
    if (typeof value !== 'function') continue;
    functions.push(member);
    indexMembers(member, 1, functions);
  }
}

const PATIENCE = 12;

/** Indexes the variables that a package's script does not export, as its exported functions see them. */
export function indexInternals(script: Script): void {
  if (script.file === undefined || searched.has(script.id)) return;
  searched.add(script.id);
  const anchors = [...new Set(upsert(exported, script.file, () => []))];
  const seen = new Set<string>();
  for (let at = 0, misses = 0; at < anchors.length && misses < PATIENCE; at++, misses++) {
    const fn = anchors[at].value as object;
    if (types.isProxy(fn) || isNative(fn)) continue;
    const { scopes, scriptId } = internalsOf(fn);
    if (scriptId !== script.id) continue;
    for (const [depth, scope] of scopes.toReversed().entries()) {
      const looks = `${depth} ${Object.getOwnPropertyNames(scope.object)}`;
      if (seen.has(looks) || scope.description === 'Script') continue;
      seen.add(looks);
      misses = 0;
      indexScope(anchors[at], scope, depth, script, anchors);
    }
  }
}
