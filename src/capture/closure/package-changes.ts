// Reads what the caller has changed in packages, as patches for a worker.

import type { Decoding } from '../../codec/decoding';
import type { Address, Key } from '../../codec/externals';
import { isError } from '../../codec/objects/error-parts';
import { kindNamed } from '../../codec/objects/layout';
import { readProperty } from '../../codec/objects/object-reader';
import { CaptureError } from '../../common/errors';
import { builtin } from '../../common/lazy';
import type { Swap } from '../../common/patches';
import { propertySwap, swapOf } from '../../common/patches';
import { Refusal } from '../../common/refusal';
import { noop } from '../../common/values';
import { holdingInspector } from '../../inspect/session';
import { ABSENT } from '../../objects/compare';
import { bytesOf, ENTRY, listOf, weakEntry } from '../../objects/contents';
import { putElements, putSlot } from '../../objects/write';
import { privatesOf } from '../classes/original';
import type { Handle } from '../inspect/variable';
import { variableOf } from '../inspect/variable';
import { follower, labelOf } from '../modules/address';
import { keyIn } from '../modules/steps';

type ChangeKind = 'property' | 'weak' | 'list' | 'prototype' | 'bytes' | 'private' | 'variable';
export type ChangeHead = [kind: ChangeKind, holder: string, key?: Key, scope?: number];
export type Unset = [address: Address, file: string, message: string, path: string];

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
  const [kind, address, name, level] = JSON.parse(decoder.input.longString()) as ChangeHead;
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

/** Gives a test of an item's error. If the variable is to blame, that gives the error to report instead. */
export function readUnset({ input, relocate }: Decoding): (error: unknown) => Error | undefined {
  const [address, file, message, path] = JSON.parse(input.longString()) as Unset;
  return (error) => {
    const [top = ''] = (isError(error) && /\n\s+at .*/.exec(String((error as Error).stack))) || [];
    if (!top.includes(file) || !top.includes('node_modules')) return undefined;
    const value = holdingInspector(() => follower(relocate).resolve(address));
    return value === undefined || value === null ? new CaptureError(message, path, { cause: error }) : undefined;
  };
}
