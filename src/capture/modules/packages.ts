// Indexes what a package exports, and what its modules keep to themselves.

import {
  type Address,
  type External,
  externalAt,
  externals,
  isExportGetter,
  type ModuleFile,
  packageWeaks,
  remember,
  rememberRoot,
} from '../../codec/externals';
import { builtin, upsert } from '../../common/lazy';
import { type Bag, hasSource, isNative, isObject, isProxy, ownValue, sourceOf } from '../../common/values';
import { internalsOf, readVariable, rememberedInternalsOf, type Scope, UNINITIALIZED } from '../../inspect/internals';
import { isWeak } from '../../objects/contents';
import { isOpaque } from '../../objects/walk';
import type { Script } from '../inspect/scripts';
import { loadFile } from './load';
import { loadedModules, loadedPackages } from './loaded';
import { installedRoot } from './ownership';

/** For each indexed file, the functions that it exports. They lead to its scopes. */
const exported = new Map<string, External[]>();

const { types } = builtin('util');

/** Objects inside exports, such as a class's constants. They are indexed last, so that nothing is addressed through them. */
const innerObjects: Parameters<typeof remember>[] = [];

function isFrozen(value: object): boolean {
  return !isProxy(value) && Object.isFrozen(value);
}

function indexMembers(holder: External, levels: number, functions: External[]): void {
  const object = holder.value as object;
  if (isProxy(object) || ArrayBuffer.isView(object) || (Array.isArray(object) && object.length > 100)) return;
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
    if (typeof value === 'object' && holder.depth > 0 && key !== 'prototype' && !isFrozen(value)) {
      innerObjects.push([value, holder, key]);
      continue;
    }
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
  for (const inner of innerObjects.splice(0))
    if (typeof inner[1].origin !== 'string' && !inner[1].origin.own) remember(...inner);
}

function indexScope(anchor: External, scope: Scope, depth: number, { anchors, read }: Search): void {
  for (const name of Object.getOwnPropertyNames(scope.object)) {
    const value = readVariable(scope, name);
    const isFunction = typeof value === 'function' && !isProxy(value);
    if (isFunction && ownValue(value, 'name') === name && !sourceOf(value).startsWith('class')) read.add(value);
    if (externals.has(value) || !(isObject(value) || typeof value === 'symbol') || value === UNINITIALIZED) continue;
    const member = remember(value, anchor, { scope: depth, name });
    if (isWeak(value)) packageWeaks.push(member);
    if (!isFunction) continue;
    anchors.push(member);
    indexMembers(member, 1, anchors);
  }
}

/** How far the functions that a script exports have been read for their scopes. */
interface Search {
  anchors: External[];
  /** With the functions that an indexed scope declares, which lead to no other. */
  read: Set<unknown>;
  scopes: Set<string>;
  isLarge: boolean;
}

const searches = new Map<string, Search>();

/** A script with a scope of more variables is costly to search, since each function that is read copies them all. */
const LARGE_SCOPE = 500;

function keyOf({ object }: Scope, depth: number): string {
  const names = Object.getOwnPropertyNames(object);
  return `${depth} ${names.length} ${names.slice(0, LARGE_SCOPE)}`;
}

function searchOf(script: Script): Search {
  indexPackage(installedRoot(script.file as string));
  return upsert(searches, script.id, () => {
    const anchors = [...new Set(exported.get(script.file as string))];
    return { anchors, read: new Set(), scopes: new Set<string>(), isLarge: false };
  });
}

function readAnchor(anchor: External, script: Script, search: Search): void {
  const fn = anchor.value as object;
  search.read.add(fn);
  const internals = hasSource(fn) ? internalsOf(fn) : undefined;
  if (internals?.scriptId !== script.id) return;
  for (const [depth, scope] of internals.scopes.toReversed().entries()) {
    const key = keyOf(scope, depth);
    if (search.scopes.has(key) || scope.description === 'Script') continue;
    search.scopes.add(key);
    search.isLarge ||= Object.keys(scope.object).length > LARGE_SCOPE;
    indexScope(anchor, scope, depth, search);
  }
}

/**
 * Indexes the variables of a package's script, as its exports lead to them: those that `fn` sees, or else all. What is not
 * found is copied.
 */
export function indexScopesOf(fn: object | undefined, script: Script, isWanted = (_: Scope): boolean => true): void {
  const chain = fn ? rememberedInternalsOf(fn).scopes.toReversed() : [];
  let wanted = chain.flatMap((scope, depth) => (isWanted(scope) ? { scope, key: keyOf(scope, depth) } : []));
  if (fn && wanted.length === 0 && chain.length > 0) return;
  const search = searchOf(script);
  for (const anchor of search.anchors) {
    wanted = wanted.filter(({ key }) => !search.scopes.has(key));
    if (fn && wanted.length === 0) return;
    if (search.read.has(anchor.value)) continue;
    const isNamed = ({ scope }: (typeof wanted)[number]): boolean =>
      Object.keys(scope.object).some((name) => sourceOf(anchor.value as object).includes(name));
    if (!search.isLarge || wanted.some(isNamed)) readAnchor(anchor, script, search);
  }
}

/** Indexes as much of its package as it takes to find `fn`, or what `fn` sees. `onExports` may throw to spare the rest. */
export function indexHomeOf(fn: object, script: Script | undefined, onExports?: () => void): void {
  if (!script?.file || externals.has(fn)) return;
  indexPackage(installedRoot(script.file));
  onExports?.();
  if (!externals.has(fn)) indexScopesOf(fn, script);
}

export function holdsWeakCollection(scope: Scope): boolean {
  return Object.getOwnPropertyNames(scope.object).some((name) => isWeak(readVariable(scope, name)));
}

const withFunctions = new WeakSet<object>();

/** Gives an address to the functions in a package's data, so that a copy of the data can refer to them. */
export function indexFunctionsIn(data: object, [origin, steps]: Address): void {
  if (withFunctions.has(data)) return;
  withFunctions.add(data);
  const holders = [{ ...externalAt(origin, steps), value: data as unknown }];
  const seen = new Set<unknown>([data]);
  for (const holder of holders) {
    const object = holder.value as object;
    if (isOpaque(object) || ArrayBuffer.isView(object)) continue;
    for (const key of Object.getOwnPropertyNames(object)) {
      const value = ownValue(object, key);
      if (!isObject(value) || seen.has(value) || externals.has(value)) continue;
      seen.add(value);
      if (typeof value === 'function') remember(value, holder, key);
      else holders.push({ origin: holder.origin, value, parent: holder, step: key, depth: holder.depth + 1 });
    }
  }
}
