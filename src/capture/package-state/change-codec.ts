// Writes a change to a package, and reads it as a patch.

import type { Decoding } from '../../codec/decoding';
import type { Encoding } from '../../codec/encoding';
import { type Address, type Key, type ModuleFile, stepsTo } from '../../codec/externals';
import { kindNamed } from '../../codec/objects/layout';
import { readProperty } from '../../codec/objects/object-reader';
import { writeProperty } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import { builtin } from '../../common/lazy';
import { propertySwap, type Swap, swapOf } from '../../common/patches';
import { Refusal } from '../../common/refusal';
import { isObject, noop } from '../../common/values';
import { ABSENT } from '../../objects/compare';
import { bytesOf, ENTRY, weakEntry } from '../../objects/contents';
import { putElements, putSlot } from '../../objects/write';
import { privatesOf } from '../classes/original';
import { type Handle, variableOf } from '../inspect/variable';
import { addressOf, labelOf } from '../modules/address';
import { packageName } from '../modules/ownership';
import { keyIn } from '../modules/steps';
import { writeWatch } from '../naming/watch';
import { type Change, holderName, nameOfChange, nameOfStep } from './differences';
import { listOf } from './outline';

export const PACKAGE_CHANGED = 'FORKOFF_PACKAGE_CHANGED';

type Head = [kind: Change['kind'], holder: string, key?: Key, scope?: number];

/** Empty if nothing on the way to the place has a name. */
function labelOfChange(change: Change): string {
  const path = new Set([holderName(change), nameOfChange(change)]);
  const named = [...path].filter((name) => name !== undefined && name !== 'default');
  return named.join('.') || (stepsTo(change.holder).map(nameOfStep).findLast(Boolean) ?? '');
}

export function describeChange(change: Change): string {
  const label = labelOfChange(change);
  return `${label ? `\`${label}\`` : 'an export'} in ${packageName((change.holder.origin as ModuleFile).file)}`;
}

export function lossMessage(change: Change, why: string): string {
  return (
    `The caller changed ${describeChange(change)}, but ${why}, so workers have it as imported.\n` +
    'Make the value with perProcess(() => …), or make the same change in `setup`.'
  );
}

/** Has a worker warn when the place is read. Gives false if it is no property that can be watched. */
export function writeLossWatch(encoder: Encoding, change: Change, message: string): boolean {
  const { value, parent, step } = change.holder;
  const [holder, key] = change.kind === 'property' ? [value, change.key] : [parent?.value, step];
  const isWhole = change.kind === 'property' || change.kind === 'list';
  if (!isWhole || typeof key !== 'string' || !isObject(holder)) return false;
  const property = Object.getOwnPropertyDescriptor(holder, key);
  if (!property?.configurable || !property.writable || !Object.isExtensible(holder)) return false;
  writeWatch(encoder, holder, key, [message, PACKAGE_CHANGED]);
  return true;
}

export function writeChange(encoder: Encoding, change: Change): void {
  const holder = change.holder.value as object;
  const name = change.kind === 'property' ? change.key : 'name' in change ? change.name : undefined;
  const head: Head = [
    change.kind,
    addressOf(change.holder),
    name,
    change.kind === 'variable' ? change.scope.level : undefined,
  ];
  encoder.out.byte(Tag.CHANGE);
  encoder.out.longString(JSON.stringify(head), true);
  const variableStep = {
    variable: labelOfChange(change) || 'exports',
    inside: packageName((change.holder.origin as ModuleFile).file),
    isChange: true,
  };
  encoder.within(variableStep, holder, () => {
    if (change.kind === 'property') {
      const key = keyIn(holder, change.key);
      const isThere = key !== undefined && Object.hasOwn(holder, key);
      encoder.write(isThere);
      if (isThere) writeProperty(encoder, holder, key);
    } else if (change.kind === 'weak') {
      encoder.write(change.key.value);
      encoder.write(weakEntry(holder, change.key.value));
    } else if (change.kind === 'prototype') encoder.write(Object.getPrototypeOf(holder));
    else encoder.write(change.kind === 'bytes' ? new Uint8Array(bytesOf(holder as ArrayBuffer)) : change.value);
  });
}

function listSwap(holder: object, list: unknown[]): Swap {
  const write = (given: unknown[]): void =>
    Array.isArray(holder)
      ? putElements(holder, given)
      : kindNamed(builtin('util').types.isMap(holder) ? 'Map' : 'Set').fill?.(holder, given);
  return swapOf(list, () => listOf(holder), write);
}

function weakSwap(weak: object, key: object, entry: { value: unknown } | undefined): Swap {
  const write = (given: typeof entry): boolean => putSlot(weak, ENTRY, key, given ? given.value : ABSENT);
  return swapOf(entry, () => weakEntry(weak, key), write);
}

function privateHandle(holder: object, name: string): Handle | undefined {
  const accessor = privatesOf(holder).get(name);
  return accessor && { get: () => accessor.get(holder), set: (value) => accessor.set(holder, value) };
}

export function readChange(decoder: Decoding): Swap {
  const [kind, address, name, level] = JSON.parse(decoder.input.longString()) as Head;
  const holder = decoder.resolve(address) as object;
  const value = decoder.read();
  switch (kind) {
    case 'property': {
      const [key, property] = value ? readProperty(decoder) : [];
      // A symbol that the package keeps to itself has no address, but the object has it already.
      const known = keyIn(holder, name as Key);
      return known === undefined && key === undefined
        ? noop
        : propertySwap(holder, known ?? (key as PropertyKey), property);
    }
    case 'weak':
      return weakSwap(holder, value as object, decoder.read() as { value: unknown } | undefined);
    case 'list':
      return listSwap(holder, value as unknown[]);
    case 'prototype':
      return swapOf(
        value as object,
        () => Object.getPrototypeOf(holder),
        (prototype) => Reflect.setPrototypeOf(holder, prototype),
      );
    case 'bytes':
      return swapOf(
        value as Uint8Array,
        () => new Uint8Array(bytesOf(holder as ArrayBuffer)),
        (bytes) => bytesOf(holder as ArrayBuffer).set(bytes),
      );
    default: {
      const handle =
        kind === 'private'
          ? privateHandle(holder, name as string)
          : variableOf(holder, level as number, name as string);
      if (typeof handle === 'object') return swapOf(value, handle.get, handle.set);
      const [origin] = JSON.parse(address) as Address;
      throw new Refusal(
        `code that needs the caller's \`${name}\` of ${labelOf(origin, [])}`,
        'Make the same change in `setup`.',
      );
    }
  }
}
