// An object's contents, under names that are the same in every process, so that two processes can compare them.

import { indexBuiltins, indexByLooks, indexCore } from '../capture/builtins/addresses/catalog';
import { isGenuine, isNodeClass } from '../capture/builtins/genuine';
import { addressOf } from '../capture/modules/address';
import { asLoader } from '../capture/modules/importers';
import { keyStep, partsOf } from '../capture/modules/steps';
import { externals, isBuiltin, isExportGetter, type Key, type Step } from '../codec/externals';
import { mayHaveExtraKeys } from '../codec/extra-keys';
import { findKind } from '../codec/objects/layout';
import { builtin, upsert } from '../common/lazy';
import { type Bag, hashOfText, isBound, isNative, isObject, isProxy, ownValue, sourceOf } from '../common/values';
import { isWasmMemory, privateFieldsOf, UNINITIALIZED } from '../inspect/internals';
import * as Kind from '../objects/contents';
import { chainFrom, constructorOf } from '../objects/prototypes';

export interface Outline {
  /** An object can stand for one of a fresh import only if their shapes are equal. */
  shape: string;
  /** Names each of `values`. The first character says what kind of place it is. */
  slots: string[];
  values: unknown[];
  /** The elements of an array or a set, or the keys and values of a map. */
  list?: unknown[];
}

/** The first character of a slot. A property's goes on with a character for the kind of its key, and the key. */
export const [DATA, GETTER, SETTER, EXPORT, PROTOTYPE, PRIVATE, PART, BYTES] = '.<>=^#!~';
export const WASM_MEMORY = 'WebAssembly memory';
export const EXCLUDED = leaf('excluded');

const { types } = builtin('util');
const STANDARD_KEYS = new Set<PropertyKey>(['length', 'name', 'arguments', 'caller']);
const WASM_PAGE = 65536;
/** The built-in classes whose instances keep all that matters in places that can be read. */
const OPEN_CLASSES = /^(Object|Function|Array|Map|Set|WeakMap|WeakSet|EventEmitter|Stream|\w*Error|)$/;

export function slotKey(key: string | symbol): string {
  const step = keyStep(key);
  return typeof step === 'string' ? `"${step}` : 'registered' in step ? `%${step.registered}` : `@${step.symbol}`;
}

export function keyOfSlot(slot: string): Key {
  const text = slot.slice(2);
  return slot[1] === '"' ? text : slot[1] === '%' ? { registered: text } : { symbol: text };
}

export function stepOfSlot(slot: string): Step {
  if (slot[0] === PROTOTYPE) return { prototype: true };
  if (slot[0] === PRIVATE) return { private: slot };
  if (slot[0] === PART) return { part: Number(slot.slice(1)) };
  if (slot[0] !== GETTER && slot[0] !== SETTER) return keyOfSlot(slot);
  return { accessor: keyOfSlot(slot), part: slot[0] === GETTER ? 'get' : 'set' };
}

/** A primitive as text. Nothing for a value that has an identity. */
export function tokenOf(value: unknown): string | undefined {
  if (typeof value === 'string') return `"${value}`;
  if (typeof value === 'symbol')
    return Symbol.keyFor(value) === undefined && value !== UNINITIALIZED ? undefined : String(value);
  return isObject(value) ? undefined : `${(typeof value)[1]}${Object.is(value, -0) ? '-0' : value}`;
}

function leaf(shape: string): Outline {
  return { shape, slots: [], values: [] };
}

function add({ slots, values }: Outline, slot: string, value: unknown): void {
  slots.push(slot);
  values.push(value);
}

interface Ancestry {
  name: string;
  /** The prototype of Node's or the language's that hides the object's state, if one does. */
  closedBy: object | undefined;
  /** Whether the object's class is a package's own. */
  isSubclass: boolean;
  hasPrivates: boolean;
}

const ancestries = new WeakMap<object, Ancestry>();

function ancestryOf(object: object): Ancestry {
  const prototype = Object.getPrototypeOf(object);
  return upsert(ancestries, prototype ?? Object.prototype, () => {
    const chain = chainFrom(prototype ?? Object.prototype);
    const makers = chain.map(constructorOf);
    const nameAt = (at: number): string => {
      const name = ownValue(makers[at] ?? {}, 'name');
      return typeof name === 'string' ? name : '';
    };
    const known = chain.findIndex((each) => isBuiltin(each));
    const eldest = makers[known - 1];
    // Node exports none of the classes of its timers and handles.
    const isNodes = eldest !== undefined && (isNative(eldest) || isNodeClass(eldest));
    const closedBy = isNodes ? chain[known - 1] : OPEN_CLASSES.test(nameAt(known)) ? undefined : chain[known];
    const hasPrivates = makers.some(
      (each) => each && sourceOf(each).startsWith('class') && sourceOf(each).includes('.#'),
    );
    return { name: nameAt(0), closedBy, isSubclass: known > 0 && !isNodes, hasPrivates };
  });
}

const shapes = new WeakMap<object, string>();

export class OutlineReader {
  private readonly memories = new Map<object, string>();
  /** Each process has its own `argv`, module cache and the like. */
  private readonly ofProcess = new Set(
    [process, builtin('module')].flatMap((holder) => Object.keys(holder).map((key) => ownValue(holder, key))),
  );

  constructor() {
    indexCore();
    indexBuiltins();
  }

  read(value: object | symbol): Outline {
    if (typeof value === 'symbol') return leaf(String(value));
    if (isProxy(value)) return withParts(leaf('proxy'), value);
    if (typeof value === 'function') return readFunction(value);
    if (types.isModuleNamespaceObject(value)) return readNamespace(value);
    if (Object.hasOwn(value, '_isStdio')) indexByLooks(value);
    const external = externals.get(value);
    if (typeof external?.origin === 'string') return leaf(addressOf(external));
    const isInput = ownValue(value, 'fd') === 0 && value instanceof builtin('stream').Stream && value === process.stdin;
    if (isInput || this.ofProcess.has(value) || (Object.hasOwn(value, 'children') && asLoader(value, '')))
      return leaf('of the process');
    return ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value) ? this.readBytes(value) : readObject(value);
  }

  private readBytes(value: ArrayBufferView | ArrayBufferLike): Outline {
    const buffer = (ArrayBuffer.isView(value) ? value.buffer : value) as ArrayBuffer;
    const hash = (bytes: Uint8Array): string => (bytes.some(Boolean) ? builtin('crypto').hash('sha1', bytes) : '');
    const isPaged = buffer.byteLength > 0 && buffer.byteLength % WASM_PAGE === 0;
    const memory =
      isPaged && upsert(this.memories, buffer, () => (isWasmMemory(buffer) ? `#${hash(Kind.bytesOf(buffer))}` : ''));
    const bytes = Kind.bytesOf(value as ArrayBuffer);
    const shape = memory ? WASM_MEMORY : `${ancestryOf(value).name} ${bytes.length}`;
    return { shape, slots: [BYTES], values: [memory || hash(bytes)] };
  }
}

function readFunction(fn: object): Outline {
  const shape = upsert(shapes, fn, () => {
    const source = sourceOf(fn);
    if (source.endsWith('[native code] }') || (isBuiltin(fn) && isGenuine(fn)))
      return `native ${String(ownValue(fn, 'name'))}`;
    if (Object.hasOwn(fn, 'extensions') && asLoader(fn, __filename)) return 'require';
    return `function ${hashOfText(source)}${source.startsWith('class') && /\bstatic\s+#/.test(source) ? '#' : ''}`;
  });
  if (!shape.startsWith('function '))
    return isBound(fn) ? withContents(withParts(leaf(shape), fn), fn, Object.keys(fn)) : leaf(shape);
  const keys = Reflect.ownKeys(fn).filter((key) =>
    key === 'prototype' ? !hasBarePrototype(fn) : !STANDARD_KEYS.has(key),
  );
  return withHidden(withContents(leaf(shape), fn, keys), fn, Function.prototype, shape.endsWith('#'));
}

function readNamespace(namespace: object): Outline {
  const outline = leaf('module');
  for (const key of Object.getOwnPropertyNames(namespace))
    add(outline, EXPORT + slotKey(key), exportOf(namespace, key));
  return outline;
}

function readObject(object: object): Outline {
  const { name, closedBy, isSubclass, hasPrivates } = ancestryOf(object);
  if (closedBy && !constructorOf(object)) {
    // Node keeps a stream's own state under symbols, and under names that start with `_`.
    const keys = isSubclass ? Object.keys(object).filter((key) => key[0] !== '_') : [];
    return withContents(leaf(`${name} ${headText(object, closedBy)}`), object, keys);
  }
  const isArray = Array.isArray(object);
  const isList = isArray || types.isMap(object) || types.isSet(object);
  const isSparse = isArray && Kind.isSparse(object);
  let keys = isArray && !isSparse && !mayHaveExtraKeys(object) ? [] : Reflect.ownKeys(object);
  if (isArray) keys = isSparse ? [...new Set(['length', ...keys])] : keys.slice(keys.indexOf('length') + 1);
  else if (types.isNativeError(object)) keys = keys.filter((key) => key !== 'stack');
  const outline = withContents(leaf(isList ? `list ${name}` : name), object, keys);
  if (isList) outline.list = Kind.listOf(object);
  return withHidden(
    outline,
    object,
    isArray ? Array.prototype : Object.prototype,
    hasPrivates && !constructorOf(object),
  );
}

function withParts(outline: Outline, value: object): Outline {
  for (const [at, part] of partsOf(value).entries()) add(outline, PART + at, part);
  return outline;
}

function withContents(outline: Outline, object: object, keys: PropertyKey[]): Outline {
  if (keys.length === 0) return outline;
  const { slots } = Kind.readContents(object, { keys: () => keys, sharesMemory: true });
  for (let at = 0; at < slots.length; at += 3) {
    const [kind, key, value] = [slots[at], slots[at + 1] as string | symbol, slots[at + 2]];
    if (kind === Kind.PROPERTY) add(outline, DATA + slotKey(key), value);
    else if (kind === Kind.ENTRY || !value) continue;
    else add(outline, (kind === Kind.GETTER ? GETTER : SETTER) + slotKey(key), value);
    // A getter that reads `this` would give another answer for each object that inherits it.
    if (kind === Kind.GETTER && isExportGetter(value as object) && !/\bthis\b/.test(sourceOf(value as object)))
      add(outline, EXPORT + slotKey(key), exportOf(object, key));
  }
  return outline;
}

function withHidden(outline: Outline, object: object, usual: object, hasPrivates: boolean): Outline {
  const prototype = Object.getPrototypeOf(object);
  if (prototype !== usual) add(outline, PROTOTYPE, prototype);
  if (hasPrivates)
    for (const [name, value] of privateFieldsOf(object)) if (!outline.slots.includes(name)) add(outline, name, value);
  return outline;
}

/** Most functions have one, and listing them would double a description. */
function hasBarePrototype(fn: object): boolean {
  const prototype = ownValue(fn, 'prototype');
  if (!isObject(prototype) || isProxy(prototype) || Object.getPrototypeOf(prototype) !== Object.prototype) return false;
  return Reflect.ownKeys(prototype).length === 1 && ownValue(prototype, 'constructor') === fn;
}

function exportOf(module: object, key: PropertyKey): unknown {
  try {
    return (module as Bag)[key];
  } catch {
    return undefined;
  }
}

/** What a URL, a date or a formatter is made from: one that was replaced must not pass for the old one. */
function headText(object: object, base: object): string {
  try {
    const kind = findKind(object, base);
    return kind && !/^(Blob|File|WeakRef)$/.test(kind.name) ? JSON.stringify(kind.head?.(object)) : '';
  } catch {
    return '';
  }
}
