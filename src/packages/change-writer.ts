// Writes a change to a package, for `capture/closure/package-changes.ts` to read.

import type { ChangeHead } from '../capture/closure/package-changes';
import { addressOf } from '../capture/modules/address';
import { packageName } from '../capture/modules/ownership';
import { keyIn } from '../capture/modules/steps';
import { writeWatch } from '../capture/naming/watch';
import type { Encoding } from '../codec/encoding';
import { type ModuleFile, stepsTo } from '../codec/externals';
import { writeProperty } from '../codec/objects/object-writer';
import * as Tag from '../codec/tags';
import { PACKAGE_CHANGED } from '../common/errors';
import { isObject } from '../common/values';
import { bytesOf, weakEntry } from '../objects/contents';
import { type Change, holderName, nameOfChange, nameOfStep } from './differences';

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
  const head: ChangeHead = [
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
