// The language's objects that hold more than properties, and how each is made again.
import { builtin, once } from '../../common/lazy';
import { type Bag, isNative, ownValue } from '../../common/values';

const { types } = builtin('util');

// biome-ignore lint/suspicious/noExplicitAny: each kind's `is` vouches for the type of its other members
type CheckedByKind = any;

export interface Kind {
  /** Stored in checkpoints. */
  name: string;
  is(value: CheckedByKind, base: object): boolean;
  /** What `make` needs. With `isListed`, a view's memory is one that must stay whole. */
  head?(value: CheckedByKind, inPlan?: boolean, isListed?: boolean): unknown[];
  make(...head: CheckedByKind[]): object;
  /** Contents that may refer back to the object. */
  body?(value: CheckedByKind): Iterable<unknown>;
  fill?(value: CheckedByKind, body: unknown[]): void;
  /** Whether the indexes are part of the head. */
  indexed?: boolean;
  /** Whether Node keeps its state in own properties, which `make` sets again. */
  internalKeys?: boolean;
  /** Whether programs extend it, and so may keep symbols of their own on it. */
  isExtended?: boolean;
  /** Whether `make` gives an object that the other side may have already, whose properties are its own affair. */
  isShared?: boolean;
}

const typedArrayName = once(
  () => Object.getOwnPropertyDescriptor(Object.getPrototypeOf(Uint8Array.prototype), Symbol.toStringTag)?.get,
);

function slot(maker: { prototype: object }, key: string, value: object): unknown {
  return Reflect.get(maker.prototype, key, value);
}

/** Stands for raw bytes in a head. It arrives as a `Uint8Array` that fills its buffer. */
export class Bytes {
  constructor(readonly bytes: Uint8Array) {}
}

function memoryOf(buffer: ArrayBufferLike): Bytes {
  return new Bytes(buffer.byteLength === 0 ? new Uint8Array(0) : new Uint8Array(buffer));
}

function* pairs(map: Map<unknown, unknown>): Iterable<unknown> {
  for (const entry of Map.prototype.entries.call(map)) yield* entry;
}

const BOXES = [
  [types.isNumberObject, Number],
  [types.isStringObject, String],
  [types.isBooleanObject, Boolean],
  [types.isBigIntObject, BigInt],
  [types.isSymbolObject, Symbol],
] as const;

function intlName(base: object): string | undefined {
  return /^Intl\.(\w+)$/.exec(String(Object.getOwnPropertyDescriptor(base, Symbol.toStringTag)?.value))?.[1];
}

function intlHead(value: { resolvedOptions?(): Bag }): unknown[] {
  const name = String((value as Bag)[Symbol.toStringTag]).slice('Intl.'.length);
  if (!value.resolvedOptions) return [name, String(value)];
  const { locale, ...options } = value.resolvedOptions();
  // Given both, the constructor lets `hour12` override the more exact `hourCycle`.
  if (options.hourCycle) delete options.hour12;
  return [name, locale, options];
}

/** Resolved options do not always make the same formatter again, so the copy is tried out first. */
function isIntlCopyable(value: Bag, name: string): boolean {
  if (typeof value.format !== 'function' || !/DateTime|Number/.test(name)) return true;
  const [, locale, options] = intlHead(value);
  const copy = makeIntl(name, locale, options) as Intl.NumberFormat;
  return [1234567890123.456, 86_400_000 * 33.04, 0.5].every(
    (sample) => copy.format(sample) === (value as CheckedByKind).format(sample),
  );
}

function makeIntl(name: string, locale: unknown, options: unknown): object {
  return new (Intl as CheckedByKind)[name](locale, options);
}

export const OBJECT_KIND: Kind = { name: 'Object', is: () => false, make: () => ({}) };

export const ARRAY_KIND: Kind = {
  name: 'Array',
  is: Array.isArray,
  head: (array) => [array.length],
  make: (length) => new Array(length),
};

export const ARGUMENTS_KIND: Kind = {
  name: 'Arguments',
  is: types.isArgumentsObject,
  head: (list) => Array.from(list),
  make: function (): object {
    // biome-ignore lint/complexity/noArguments: this object is the one being made
    return arguments;
  },
  internalKeys: true,
};

const RAW_JSON_KIND: Kind = {
  name: 'RawJSON',
  is: (value) => (JSON as CheckedByKind).isRawJSON?.(value) === true,
  head: ({ rawJSON }) => [rawJSON],
  make: (text) => (JSON as CheckedByKind).rawJSON(text),
  isShared: true,
};

export const ERROR_KIND: Kind = { name: 'Error', is: types.isNativeError, make: () => new Error() };

/** Those that no prototype tells from an ordinary object. */
const newTask = (): Bag => (console as { createTask?(name: string): Bag }).createTask?.('task') ?? {};

/** What `console.createTask` gives. It only labels stack traces for a debugger. */
const TASK_KIND: Kind = {
  name: 'Task',
  is(value) {
    const run = ownValue(value, 'run');
    return typeof run === 'function' && isNative(run) && run.name === 'run' && run === newTask().run;
  },
  make: newTask,
  isShared: true,
};

export const BARE_KINDS: Kind[] = [ARGUMENTS_KIND, RAW_JSON_KIND, TASK_KIND];

export const LANGUAGE_KINDS: Kind[] = [
  ARRAY_KIND,
  ERROR_KIND,
  {
    name: 'Map',
    is: types.isMap,
    make: () => new Map(),
    body: pairs,
    fill(map, body) {
      Map.prototype.clear.call(map);
      for (let at = 0; at < body.length; at += 2) Map.prototype.set.call(map, body[at], body[at + 1]);
    },
  },
  {
    name: 'Set',
    is: types.isSet,
    make: () => new Set(),
    body: (set) => Set.prototype.values.call(set),
    fill(set, body) {
      Set.prototype.clear.call(set);
      for (const member of body) Set.prototype.add.call(set, member);
    },
  },
  {
    name: 'Date',
    is: types.isDate,
    head: (date) => [Date.prototype.getTime.call(date)],
    make: (time) => new Date(time),
  },
  {
    name: 'RegExp',
    is: types.isRegExp,
    head: (pattern) => [slot(RegExp, 'source', pattern), slot(RegExp, 'flags', pattern)],
    make: (source, flags) => new RegExp(source, flags),
  },
  {
    name: 'Buffer',
    is: (value) => Buffer.isBuffer(value) && types.isUint8Array(value) && !types.isSharedArrayBuffer(value.buffer),
    head({ buffer: memory, byteOffset, length }, inPlan, isListed) {
      if (length === memory.byteLength) return [memory];
      // In a closure, two parts of one buffer must still overlap. But Node's pool holds other code's data.
      const isPooled = memory.byteLength >= 8192 && memory.byteLength <= Buffer.poolSize + 64;
      return isListed || (inPlan && !isPooled)
        ? [memory, byteOffset, length]
        : [new Bytes(new Uint8Array(memory, byteOffset, length))];
    },
    make: (memory, offset, length) => Buffer.from(types.isUint8Array(memory) ? memory.buffer : memory, offset, length),
    indexed: true,
  },
  {
    name: 'TypedArray',
    is: types.isTypedArray,
    head: (array) => [typedArrayName()?.call(array), array.buffer, array.byteOffset, array.length],
    make: (name, ...view) => new (globalThis as CheckedByKind)[/^\w+\d+\w*Array$/.test(name) ? name : ''](...view),
    indexed: true,
  },
  {
    name: 'DataView',
    is: types.isDataView,
    head: (view) => [view.buffer, view.byteOffset, view.byteLength],
    make: (buffer, offset, length) => new DataView(buffer, offset, length),
  },
  {
    name: 'ArrayBuffer',
    is: types.isArrayBuffer,
    head: (buffer) => (buffer.resizable ? [memoryOf(buffer), buffer.maxByteLength] : [memoryOf(buffer)]),
    make(bytes: Uint8Array, maxByteLength) {
      if (maxByteLength === undefined) return bytes.buffer;
      const buffer = new (ArrayBuffer as CheckedByKind)(bytes.length, { maxByteLength });
      new Uint8Array(buffer).set(bytes);
      return buffer;
    },
  },
  {
    name: 'SharedArrayBuffer',
    is: types.isSharedArrayBuffer,
    head: (buffer) => [new Bytes(new Uint8Array(buffer))],
    make: (bytes) => bytes.buffer,
  },
  {
    name: 'Boxed',
    is: types.isBoxedPrimitive,
    head: (box) =>
      BOXES.filter(([is]) => is(box)).map(([, maker]) => (maker.prototype.valueOf as () => unknown).call(box)),
    make: Object,
    indexed: true,
  },
  // The entries of a weak collection follow the whole value: only those whose keys crossed can ever be asked for.
  { name: 'WeakMap', is: types.isWeakMap, make: () => new WeakMap() },
  { name: 'WeakSet', is: types.isWeakSet, make: () => new WeakSet() },
  {
    name: 'WeakRef',
    is: (_, base) => base === WeakRef.prototype,
    head: (reference) => [WeakRef.prototype.deref.call(reference)],
    make(target) {
      const reference = new WeakRef(target ?? {});
      return target ? reference : Object.defineProperty(reference, 'deref', { value: () => undefined });
    },
  },
  {
    name: 'Intl',
    is: (value, base) => intlName(base) !== undefined && isIntlCopyable(value, intlName(base) as string),
    head: intlHead,
    make: makeIntl,
  },
  {
    name: 'Temporal',
    is: (value) => /^Temporal\./.test(String(value[Symbol.toStringTag])),
    head: (value) => [value[Symbol.toStringTag].slice('Temporal.'.length), value.toString()],
    make: (name, text) => (globalThis as CheckedByKind).Temporal[name].from(text),
  },
];
