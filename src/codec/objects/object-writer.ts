// Writes any object: its kind, prototype, private state and properties.

import { builtin } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { type Bag, isBound, isNative, messageOf } from '../../common/values';
import { chainFrom } from '../../objects/prototypes';
import { writeByReference } from '../by-reference';
import { type Layout, NO_PROTOTYPE } from '../classes';
import type { EncodeOptions, Encoding } from '../encoding';
import { externals } from '../externals';
import * as Tag from '../tags';
import { keysOf } from './keys';
import { Bytes, ERROR_KIND, type Kind } from './kinds';
import { kindOf } from './layout';
import { writeAbortable } from './signals';

const { types } = builtin('util');

/** Ends the part that an object is made from. That part may have held the object itself, which then is complete. */
export function isAlreadyWritten(encoder: Encoding, value: object): boolean {
  const id = encoder.seen.get(value);
  encoder.out.count(id === undefined ? 0 : id + 1);
  if (id === undefined) encoder.note(value);
  return id !== undefined;
}

export function writeObject(encoder: Encoding, object: object, prototype: object | null): void {
  if (encoder.options.naming.writeUnlessInstance(encoder, object, prototype)) return;
  const isBareDate =
    prototype === Date.prototype &&
    types.isDate(object) &&
    Object.isExtensible(object) &&
    Reflect.ownKeys(object).length === 0;
  if (isBareDate) {
    encoder.note(object);
    encoder.out.float(Tag.DATE, object.getTime());
  } else if (types.isProxy(prototype) || !writeAbortable(encoder, object, prototype))
    writeInstance(encoder, object, prototype);
}

function headOf(kind: Kind, object: object, { role, listedMemory }: EncodeOptions): unknown[] {
  try {
    return (
      kind.head?.(
        object,
        role === 'plan',
        listedMemory && ArrayBuffer.isView(object) && listedMemory.has(object.buffer),
      ) ?? []
    );
  } catch (error) {
    throw new Refusal(`a ${kind.name} that cannot be read (${messageOf(error)})`, undefined, error);
  }
}

function writeHead(encoder: Encoding, head: unknown[]): void {
  const { out, options } = encoder;
  out.count(head.length);
  for (const part of head) {
    if (!(part instanceof Bytes)) {
      encoder.write(part);
      continue;
    }
    out.byte(Tag.BYTES);
    if (!types.isSharedArrayBuffer(part.bytes.buffer)) out.bytes(part.bytes, options.copiesBytes === true);
    else if (options.sharesMemory) out.blob(part.bytes);
    else
      throw new Refusal('a SharedArrayBuffer', "Processes share no memory: use { backend: 'thread' }, or send a copy.");
  }
}

/** Node does not export its errors' classes. Such an error arrives as the nearest exported one, with the same fields. */
function publicPrototype(encoder: Encoding, object: object, prototype: object | null, { base }: Layout): object | null {
  const isPublic = (each: object): boolean => externals.has(each) || encoder.options.table.fixed.has(each);
  if (prototype !== base || !prototype || isPublic(prototype) || !types.isNativeError(object)) return prototype;
  return chainFrom(prototype).find(isPublic) ?? Error.prototype;
}

function writeInstance(encoder: Encoding, object: object, actualPrototype: object | null): void {
  const { out } = encoder;
  const { naming } = encoder.options;
  const layout =
    actualPrototype && !types.isProxy(actualPrototype) ? naming.classes.layoutOf(actualPrototype) : NO_PROTOTYPE;
  if (writeByReference(encoder, object)) return;
  const kind = kindOf(object, layout, naming.classes);
  const head = headOf(kind, object, encoder.options);
  const prototype = kind === ERROR_KIND ? publicPrototype(encoder, object, actualPrototype, layout) : actualPrototype;
  const states = layout.privateClasses.length > 0 ? naming.classes.readPrivates(object, layout.privateClasses) : [];
  const classes = layout.privateClasses.filter((_, at) => states[at]);
  const fields = states.flatMap((values) => values ?? []);

  const isHollow = encoder.isStackDeep && encoder.copying !== object;
  out.byte(isHollow ? Tag.HOLLOW_OBJECT : Tag.OBJECT);
  out.shortString(kind.name);
  // `undefined` stands for the prototype that the kind's objects are made with.
  const isMadeWith =
    prototype === Object.prototype || (prototype === layout.base && !/^(Object|Error|TypedArray)$/.test(kind.name));
  if (isMadeWith && prototype) encoder.write(undefined);
  else naming.writePrototype(encoder, prototype);
  writeHead(encoder, head);
  out.count(classes.length);
  for (const maker of classes) naming.writePrototype(encoder, maker.prototype);
  if (classes.length > 0)
    writeHead(
      encoder,
      fields.filter((value) => /number|string|boolean|bigint/.test(typeof value)),
    );
  if (isAlreadyWritten(encoder, object)) return;

  const fill = (): void => {
    if (kind.name === 'WeakMap' || kind.name === 'WeakSet') {
      encoder.pass.weak.push(object);
      encoder.pass.weakPaths.set(object, [encoder.valuePath, encoder.recovery]);
      encoder.pass.fixed.add(object);
    }
    if (kind.body) writeBody(encoder, object, kind);
    const names = classes.flatMap((maker) => naming.classes.privateFieldNames(maker));
    for (const [at, value] of fields.entries()) encoder.writeUnder(names[at], value);
    const keys = keysOf(object, kind, head);
    if (prototype !== actualPrototype)
      keys.push(...['name', 'code'].filter((key) => !keys.includes(key) && key in object));
    writeProperties(
      encoder,
      object,
      keys.filter((key) => encoder.options.role !== 'result' || !encoder.workarounds.skips(object, key)),
    );
  };
  if (isHollow) encoder.postpone(fill);
  else fill();
}

function writeBody(encoder: Encoding, object: object, kind: Kind): void {
  const body = [...(kind.body?.(object) ?? [])];
  encoder.out.count(body.length);
  for (const part of body) encoder.write(part);
}

/** Whether a getter is the runtime's way to keep a plain value, as with an error's `stack` or a lazy global. */
function isRuntimeGetter({ options }: Encoding, getter: object | undefined): boolean {
  if (!getter || isBound(getter) || externals.has(getter)) return false;
  return isNative(getter) || options.naming.classes.isOfRuntime(getter);
}

export function writeProperty(encoder: Encoding, object: object, key: PropertyKey, given?: PropertyDescriptor): void {
  let property = given ?? Object.getOwnPropertyDescriptor(object, key);
  if (!property || (!encoder.isDiscovering && isRuntimeGetter(encoder, property.get))) {
    property = { value: (object as Bag)[key], enumerable: property?.enumerable, configurable: true, writable: true };
  }
  const isAccessor = !('value' in property);
  encoder.write(key);
  encoder.out.byte(
    (property.enumerable ? Tag.ENUMERABLE : 0) |
      (property.configurable ? Tag.CONFIGURABLE : 0) |
      (isAccessor ? Tag.ACCESSOR : property.writable ? Tag.WRITABLE : 0),
  );
  for (const value of isAccessor ? [property.get, property.set] : [property.value]) {
    if (typeof value === 'function' && !encoder.pass.holders.has(value)) encoder.pass.holders.set(value, object);
    encoder.writeUnder(key, value);
  }
}

export function writeProperties(encoder: Encoding, object: object, keys: PropertyKey[]): void {
  encoder.out.count(keys.length);
  for (const key of keys) writeProperty(encoder, object, key);
  const isOpen = Object.isExtensible(object);
  encoder.out.byte(isOpen ? Tag.OPEN : Object.isFrozen(object) ? Tag.FROZEN : Tag.CLOSED);
}
