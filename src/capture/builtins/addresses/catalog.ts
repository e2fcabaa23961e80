// Indexes the globals and the built-in modules.

import { type External, externals, isBuiltin, remember, rememberRoot } from '../../../codec/externals';
import { builtin, once } from '../../../common/lazy';
import { loadList } from '../../../common/node-modules';
import { type Bag, isBound, isNative, isObject, isProxy, ownValue } from '../../../common/values';
import { loadChunk } from '../../../load/chunks';
import { isGenuine } from '../genuine';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../global-names';
import { hidden } from './hidden';

/** forkoff's own exports and helpers, which every side has a copy of. */
export const ownExports = once(
  () => loadChunk('exports', () => require(builtin('path').join(__dirname, 'forkoff-exports.cjs'))) as Bag,
);

export const indexOwnExports = once(() => indexTable('forkoff', ownExports()));

/** A proxy and a bound function look native too. */
function isOfLanguage(fn: object): boolean {
  return isNative(fn) && !isProxy(fn) && !isBound(fn);
}

export function hasMethods(object: object, nativeOnly = false): boolean {
  const methods = Object.getOwnPropertyNames(object)
    .map((key) => ownValue(object, key))
    .filter((value) => typeof value === 'function');
  return methods.length > 0 && (!nativeOnly || methods.every(isNative));
}

function indexMembers(holder: External, levels: number, nativeOnly: boolean): void {
  const object = holder.value as object;
  for (const key of Object.getOwnPropertyNames(object)) {
    const value = ownValue(object, key);
    // An agent's wrapper keeps the original under such a name, where the other side will not find it.
    if (
      key.startsWith('_') &&
      key !== '__proto__' &&
      (typeof value !== 'function' || (key.startsWith('__') && typeof object === 'function'))
    )
      continue;
    // `indexCore` knows the language's prototypes, but not their members.
    if ((isBuiltin(value) && key !== 'prototype') || !(isObject(value) || typeof value === 'symbol')) continue;
    // What a program adds to the language's objects is its own code, and is carried.
    if (typeof value === 'function' && nativeOnly && !isOfLanguage(value)) continue;
    if (typeof value === 'object' && key !== 'prototype' && !hasMethods(value, nativeOnly)) continue;
    const member = remember(value, holder, key);
    if (!isObject(value) || (levels <= 1 && key !== 'prototype')) continue;
    // A stub may keep the original among its members, where the other side will not find it.
    const mayBeStub = typeof value === 'function' && Object.keys(value).length > 0;
    if (!mayBeStub || isGenuine(value)) indexMembers(member, levels - 1, nativeOnly);
  }
  const promisified = ownValue(object, Symbol.for('nodejs.util.promisify.custom'));
  if (promisified) remember(promisified, holder, { registered: 'nodejs.util.promisify.custom' });
}

function indexWithPrototype(value: unknown, holder: External, key: string): void {
  if (!isObject(value)) return;
  const member = remember(value, holder, key);
  const prototype = ownValue(value, 'prototype');
  if (prototype) remember(prototype, member, 'prototype');
}

function indexTable(origin: string, members: Bag): void {
  const root = { origin, value: members, depth: 0 };
  for (const [key, value] of Object.entries(members)) indexWithPrototype(value, root, key);
}

/** The few values that nearly every capture meets. */
export const indexCore = once(() => {
  const global = rememberRoot('global', globalThis);
  for (const name of LANGUAGE_GLOBALS) {
    const value = ownValue(globalThis, name);
    if (typeof value !== 'function' || isOfLanguage(value)) indexWithPrototype(value, global, name);
  }
  indexWithPrototype(Buffer, global, 'Buffer');
  remember(console, global, 'console');
  remember(process.env, remember(process, global, 'process'), 'env');
  const symbols = externals.get(Symbol) as External;
  for (const key of Object.getOwnPropertyNames(Symbol)) {
    if (typeof ownValue(Symbol, key) === 'symbol') remember(ownValue(Symbol, key), symbols, key);
  }
  indexTable('hidden', hidden());
});

/** Globals that load a large part of Node when they are first read. */
const COSTLY = /^(FormData|Headers|Request|Response|WebSocket|EventSource|MessageEvent|CloseEvent|ErrorEvent)$/;
const NOISY = /^(localStorage|sessionStorage|Storage|global|globalThis)$/;
const indexed = new Set<string>();
let loadedCount = 0;

function indexGlobal(name: string): void {
  if (indexed.has(`global ${name}`)) return;
  indexed.add(`global ${name}`);
  const value = (globalThis as Bag)[name];
  const isLanguage = LANGUAGE_GLOBALS.has(name);
  if (!isObject(value) || (typeof value === 'function' && !isGenuine(value))) return;
  indexMembers(remember(value, externals.get(globalThis) as External, name), 2, isLanguage);
}

/** Indexes the language's globals and the built-in modules loaded so far. */
export function indexBuiltins(): void {
  const loaded = loadList();
  if (loaded.length === loadedCount) return;
  for (const name of LANGUAGE_GLOBALS) indexGlobal(name);
  for (const [key, value] of Object.entries(hidden())) {
    indexMembers(
      { origin: 'hidden', value, parent: { origin: 'hidden', value: hidden(), depth: 0 }, step: key, depth: 1 },
      2,
      true,
    );
  }
  const names = new Set(loaded.map((entry) => entry.replace('NativeModule ', '')));
  // `process` and `console` are there from the start, and `fs.promises` loads no module of its own name.
  for (const name of ['process', 'console', ...(names.has('internal/fs/promises') ? ['fs/promises'] : [])])
    names.add(name);
  for (const name of [...builtin('module').builtinModules, 'test', 'sqlite']) {
    if (!names.has(name) || indexed.has(name) || /^(_|sys$|punycode$|domain$|constants$)/.test(name)) continue;
    indexed.add(name);
    indexMembers(rememberRoot(`node:${name}`, process.getBuiltinModule(`node:${name}`)), 2, false);
  }
  loadedCount = loaded.length;
}

/** Looks further for a built-in that the index lacks: behind the getters of globals and of built-in modules. */
export function indexLazyBuiltins(): void {
  indexBuiltins();
  const loaded = loadList();
  const hasFetch = loaded.some((entry) => entry.includes('undici'));
  for (const name of NODE_GLOBALS) if (!NOISY.test(name) && (hasFetch || !COSTLY.test(name))) indexGlobal(name);
  for (const name of indexed) {
    const root = name.startsWith('global ') ? undefined : externals.get(process.getBuiltinModule(`node:${name}`));
    if (!root || name === 'process' || indexed.has(`global getters of ${name}`)) continue;
    indexed.add(`global getters of ${name}`);
    for (const [key, { get, enumerable }] of Object.entries(Object.getOwnPropertyDescriptors(root.value as object))) {
      // Deprecated exports are not enumerable, and warn when read.
      const value = get && enumerable && !/^[FRWX]_OK$/.test(key) ? (root.value as Bag)[key] : undefined;
      if (isObject(value) && !isBuiltin(value)) indexMembers(remember(value, root, key), 2, false);
    }
  }
}

/** The loaded built-in modules and the globals, as roots of addresses. */
export function builtinRoots(): External[] {
  indexBuiltins();
  const modules = [...indexed].filter((name) => !name.startsWith('global '));
  return [
    rememberRoot('global', globalThis),
    ...modules.map((name) => rememberRoot(`node:${name}`, process.getBuiltinModule(`node:${name}`))),
  ];
}

/** Recognises the standard streams, and the language's objects from another realm (jest's sandbox, `node:vm`). */
export function indexByLooks(value: object): void {
  const fd = ownValue(value, '_isStdio') === true ? ownValue(value, 'fd') : undefined;
  if (fd === 1 || fd === 2) remember(value, externals.get(process) as External, fd === 1 ? 'stdout' : 'stderr');
  const maker = typeof value === 'function' ? value : ownValue(value, 'constructor');
  if (typeof maker !== 'function' || isBuiltin(maker) || !isOfLanguage(maker)) return;
  const name = String(ownValue(maker, 'name'));
  if (LANGUAGE_GLOBALS.has(name) && ownValue(maker, 'prototype')) {
    indexMembers(remember(maker, externals.get(globalThis) as External, name), 2, true);
  }
}
