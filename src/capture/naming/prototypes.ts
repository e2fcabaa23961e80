// Writes the class of an instance, and the objects that are no instances.

import { refuseCode, writeByReference, writeCallersLive, writeLiveAs, writePromise } from '../../codec/by-reference';
import type { Encoding } from '../../codec/encoding';
import { isBuiltin } from '../../codec/externals';
import { callersNumbers } from '../../codec/live-values';
import { isAlreadyWritten } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import { RESTART } from '../../codec/workarounds';
import { builtin } from '../../common/lazy';
import { isProxy } from '../../common/values';
import { type Class, constructorOf } from '../../objects/prototypes';
import { hasMethods, indexByLooks, indexCore } from '../builtins/addresses/catalog';
import { searchIfIntrinsic } from '../builtins/addresses/search';
import { locateFor } from './addressed';

const { types } = builtin('util');

function hasCode(prototype: object): boolean {
  return Object.values(Object.getOwnPropertyDescriptors(prototype)).some(
    ({ get, value }) => get || typeof value === 'function',
  );
}

export function writePrototype(encoder: Encoding, prototype: object | null): void {
  const { promote } = encoder.options;
  const isOfRuntime = prototype === null || isBuiltin(prototype);
  if (!isOfRuntime) encoder.pass.hasInstances = true;
  if (!isOfRuntime && promote && !encoder.has(prototype) && !isProxy(prototype) && hasMethods(prototype)) {
    if (encoder.options.isWorthKeeping?.(prototype) === false) writeLiveAs(encoder, prototype);
    else {
      promote(prototype);
      throw RESTART;
    }
  }
  const isNew = encoder.options.sentCode && !isOfRuntime && !encoder.has(prototype) && !isProxy(prototype);
  if (
    isNew &&
    !callersNumbers.has(prototype) &&
    !encoder.pass.fixed.has(prototype) &&
    !encoder.options.sentCode?.numberOf(prototype) &&
    hasCode(prototype)
  )
    encoder.pass.packageCode.add(prototype);
  encoder.writeUnder('__proto__', prototype);
  if (!isOfRuntime) encoder.pass.fixed.add(prototype);
}

function mayBeIntrinsic(object: object): boolean {
  return (
    !types.isModuleNamespaceObject(object) &&
    (Object.hasOwn(object, 'next') ||
      Object.hasOwn(object, Symbol.asyncIterator) ||
      Object.hasOwn(object, Symbol.iterator))
  );
}

export function writeUnlessInstance(encoder: Encoding, object: object, prototype: object | null): boolean {
  indexCore();
  if (prototype !== Object.prototype) indexByLooks(object);
  const maker = constructorOf(object);
  if (!maker && mayBeIntrinsic(object)) searchIfIntrinsic(object);
  if (writeByReference(encoder, object) || writeCallersLive(encoder, object)) return true;
  if (maker) writePrototypeOf(encoder, object, maker);
  else if (types.isModuleNamespaceObject(object)) encoder.code.writeNamespace(object);
  else if (types.isPromise(object)) writePromise(encoder, object);
  else return false;
  return true;
}

function writePrototypeOf(encoder: Encoding, prototype: object, maker: Class): void {
  locateFor(encoder, maker);
  if (writeByReference(encoder, prototype)) return;
  refuseCode(encoder, `an instance of ${maker.name || 'a class'} that fn does not reach`);
  encoder.out.byte(Tag.PROTOTYPE_OF);
  encoder.write(maker);
  isAlreadyWritten(encoder, prototype);
  encoder.pass.fixed.add(prototype);
}
