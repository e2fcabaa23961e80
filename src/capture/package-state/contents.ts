// What one object of a package holds. The caller and a fresh process read it alike, so that the two can be compared.
import { builtin, upsert } from '../../common/lazy';
import { type Bag, isBound, isNative, isObject, ownValue, sourceOf } from '../../common/values';
import { entriesOf } from '../../objects/contents';
import { chainFrom, makerOf } from '../../objects/prototypes';
import { indexBuiltins, indexByLooks, indexCore } from '../builtins/catalog';
import { isGenuine, isNamedInNode } from '../builtins/genuine';
import { mayHaveExtraKeys } from '../codec/extra-keys';
import { findKind } from '../codec/layout';
import { isWasmMemory, privateFieldsOf, UNINITIALIZED } from '../inspect/internals';
import { addressOf } from '../modules/address';
import { externals, isBuiltin, isExportGetter, type Key, type Step } from '../modules/externals';
import { asLoader } from '../modules/importers';
import { keyStep, partsOf } from '../modules/steps';

export interface Contents {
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

function hashOf(source: string): number {
  let hash = source.length;
  // Two functions that differ only far into their text, and not in length, are not worth the time.
  for (let at = Math.min(source.length, 400); at-- > 0; ) hash = (Math.imul(hash, 31) + source.charCodeAt(at)) | 0;
  return hash;
}

function usesPrivates(source: string): boolean {
  return source.startsWith('class') && source.includes('.#');
}

function leaf(shape: string): Contents {
  return { shape, slots: [], values: [] };
}

export function bytesOf(value: object): Uint8Array {
  if (ArrayBuffer.isView(value))
    return value.buffer.byteLength === 0
      ? new Uint8Array(0)
      : new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return (value as ArrayBuffer).byteLength === 0 ? new Uint8Array(0) : new Uint8Array(value as ArrayBuffer);
}

interface Ancestry {
  name: string;
  /** The prototype of Node's or the language's that hides the object's state, if one does. */
  closedBy: object | undefined;
  hasPrivates: boolean;
}

export class ContentsReader {
  private readonly ancestries = new Map<object | null, Ancestry>();
  private readonly memories = new Map<object, string | undefined>();
  /** Each process has its own `argv`, module cache and the like. */
  private readonly ofProcess = new Set(
    [process, builtin('module')].flatMap((holder) => Object.keys(holder).map((key) => ownValue(holder, key))),
  );

  constructor() {
    indexCore();
    indexBuiltins();
  }

  /** `opensBound` says whether to find out what a bound function was made from, which takes the inspector. */
  read(value: object | symbol, opensBound: boolean): Contents {
    if (typeof value === 'symbol') return leaf(String(value));
    if (types.isProxy(value)) return this.withParts(leaf('proxy'), value);
    if (types.isModuleNamespaceObject(value))
      return this.withProperties(leaf('module'), value, Object.getOwnPropertyNames(value));
    if (typeof value === 'object' && Object.hasOwn(value, '_isStdio')) indexByLooks(value);
    const external = externals.get(value);
    if (typeof value === 'function') return this.readFunction(value, opensBound);
    if (typeof external?.origin === 'string') return leaf(addressOf(external));
    if (this.ofProcess.has(value) || (Object.hasOwn(value, 'children') && asLoader(value, '')))
      return leaf('of the process');
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return this.readBytes(value);
    return this.readObject(value);
  }

  private readFunction(fn: object, opensBound: boolean): Contents {
    const source = sourceOf(fn);
    if (source.endsWith('[native code] }') || (isBuiltin(fn) && isGenuine(fn))) {
      const contents = leaf(`native ${String(ownValue(fn, 'name'))}`);
      return isBound(fn)
        ? this.withProperties(opensBound ? this.withParts(contents, fn) : contents, fn, Object.keys(fn))
        : contents;
    }
    if (Object.hasOwn(fn, 'extensions') && asLoader(fn, __filename)) return leaf('require');
    const keys = Reflect.ownKeys(fn).filter((key) =>
      key === 'prototype' ? !hasBarePrototype(fn) : !STANDARD_KEYS.has(key),
    );
    const contents = this.withProperties(leaf(`function ${hashOf(source)}`), fn, keys);
    const hasStatics = source.startsWith('class') && /\bstatic\s+#/.test(source);
    return this.withRest(contents, fn, Function.prototype, hasStatics);
  }

  private readBytes(value: object): Contents {
    const buffer = ArrayBuffer.isView(value) ? value.buffer : (value as ArrayBuffer);
    const hash = (bytes: Uint8Array): string => builtin('crypto').hash('sha1', bytes);
    const isPaged = buffer.byteLength > 0 && buffer.byteLength % WASM_PAGE === 0;
    const memory = isPaged && upsert(this.memories, buffer, () => (isWasmMemory(buffer) ? hash(bytesOf(buffer)) : ''));
    const bytes = bytesOf(value);
    const shape = memory ? WASM_MEMORY : `${this.ancestryOf(Object.getPrototypeOf(value)).name} ${bytes.length}`;
    return { shape, slots: [BYTES], values: [memory || (bytes.some(Boolean) ? hash(bytes) : '')] };
  }

  private readObject(object: object): Contents {
    const { name, closedBy, hasPrivates } = this.ancestryOf(Object.getPrototypeOf(object));
    if (closedBy && !makerOf(object)) return leaf(`${name} ${headText(object, closedBy)}`);
    const isArray = Array.isArray(object);
    const isCollection = types.isMap(object) || types.isSet(object);
    const contents = leaf(isArray || isCollection ? `list ${name}` : name);
    if (isArray || isCollection) contents.list = isArray ? elementsOf(object) : entriesOf(object);
    const all = isArray && !mayHaveExtraKeys(object) ? [] : Reflect.ownKeys(object);
    const keys = isArray
      ? all.slice(all.indexOf('length') + 1)
      : types.isNativeError(object)
        ? all.filter((key) => key !== 'stack')
        : all;
    return this.withRest(
      this.withProperties(contents, object, keys),
      object,
      isArray ? Array.prototype : Object.prototype,
      hasPrivates && !makerOf(object),
    );
  }

  private ancestryOf(prototype: object | null): Ancestry {
    return upsert(this.ancestries, prototype, () => {
      const chain = chainFrom(prototype);
      const nameOf = (each: object | undefined): string => {
        const name = each && ownValue(makerOf(each) ?? {}, 'name');
        return typeof name === 'string' ? name : '';
      };
      const at = chain.findIndex((each) => isBuiltin(each));
      const eldest = chain[at - 1];
      const maker = eldest && makerOf(eldest);
      // Node exports none of the classes of its timers and handles.
      const isNodes = maker && (isNative(maker) || (isNamedInNode(nameOf(eldest)) && isGenuine(maker)));
      const isOpen = OPEN_CLASSES.test(nameOf(chain[at]));
      const closedBy = isNodes ? eldest : isOpen ? undefined : chain[at];
      const hasPrivates = chain.map(makerOf).some((each) => each && usesPrivates(sourceOf(each)));
      return { name: nameOf(chain[0]), closedBy, hasPrivates };
    });
  }

  private withParts(contents: Contents, value: object): Contents {
    for (const [at, part] of partsOf(value).entries()) add(contents, PART + at, part);
    return contents;
  }

  private withProperties(contents: Contents, object: object, keys: (string | symbol)[]): Contents {
    const isNamespace = contents.shape === 'module';
    for (const key of keys) {
      const slot = slotKey(key);
      const { value, get, set } = (
        isNamespace ? {} : Object.getOwnPropertyDescriptor(object, key)
      ) as PropertyDescriptor;
      if (get) add(contents, GETTER + slot, get);
      if (set) add(contents, SETTER + slot, set);
      if (!isNamespace && !get && !set) add(contents, DATA + slot, value);
      // A getter that reads `this` would give another answer for each object that inherits it.
      else if (isNamespace || (isExportGetter(get) && !/\bthis\b/.test(sourceOf(get as object))))
        add(contents, EXPORT + slot, exportOf(object, key));
    }
    return contents;
  }

  private withRest(contents: Contents, object: object, usual: object, hasPrivates: boolean): Contents {
    const prototype = Object.getPrototypeOf(object);
    if (prototype !== usual) add(contents, PROTOTYPE, prototype);
    for (const [name, value] of hasPrivates ? privateFieldsOf(object) : [])
      if (!contents.slots.includes(name)) add(contents, name, value);
    return contents;
  }
}

/** Most functions have one, and listing them would double an image. */
function hasBarePrototype(fn: object): boolean {
  const prototype = ownValue(fn, 'prototype');
  if (!isObject(prototype) || types.isProxy(prototype) || Object.getPrototypeOf(prototype) !== Object.prototype)
    return false;
  return Reflect.ownKeys(prototype).length === 1 && ownValue(prototype, 'constructor') === fn;
}

function add({ slots, values }: Contents, slot: string, value: unknown): void {
  slots.push(slot);
  values.push(value);
}

function exportOf(module: object, key: PropertyKey): unknown {
  try {
    return (module as Bag)[key];
  } catch {
    return undefined;
  }
}

/** Runs no getter. A sparse array may be very long, and is taken as empty. */
export function elementsOf(array: unknown[]): unknown[] {
  const isSparse = array.length > 2 ** 20 && !(array.length >>> 1 in array);
  return isSparse ? [] : Array.from({ length: array.length }, (_, at) => ownValue(array, at));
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

export const FENCED = leaf('fenced');

export function isWeak(value: unknown): value is object {
  return types.isWeakMap(value) || types.isWeakSet(value);
}

export function weakEntry(weak: object, key: unknown): { value: unknown } | undefined {
  if (types.isWeakSet(weak)) return WeakSet.prototype.has.call(weak, key as object) ? { value: undefined } : undefined;
  return WeakMap.prototype.has.call(weak, key as object)
    ? { value: WeakMap.prototype.get.call(weak, key as object) }
    : undefined;
}
