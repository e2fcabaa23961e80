// The steps that follow a value.

import { builtin } from '../common/lazy';
import type { Refusal } from '../common/refusal';
import type { Encoding } from './encoding';
import { packageWeaks } from './externals';
import * as Tag from './tags';
import { RESTART } from './workarounds';

const { types } = builtin('util');

/** Writes the entries that weak collections hold for the objects written. Gives whether there were any. */
function writeWeakEntries(encoder: Encoding, looked: Map<object, number>): boolean {
  const { pass, options, out } = encoder;
  const indexed = pass.hasInstances || pass.code ? packageWeaks.map(({ value }) => value as object) : [];
  const ofPackages = new Set([
    ...indexed.filter((weak) => encoder.externalOf(weak)),
    ...(options.packages?.weaks ?? []),
  ]);
  const collections = new Set([...pass.weak, ...options.table.weak, ...ofPackages]);
  if (collections.size === 0) return false;
  const written = [...encoder.seen.keys()];
  let wrote = false;
  for (const weak of collections) {
    const isNew = pass.weak.includes(weak);
    const earlier = isNew && !looked.has(weak) && !options.names ? options.table.values : [];
    const keys = [...earlier, ...written.slice(looked.get(weak) ?? 0)];
    looked.set(weak, written.length);
    const isMap = types.isWeakMap(weak);
    const has = (isMap ? WeakMap : WeakSet).prototype.has.bind(weak) as (key: unknown) => key is WeakKey;
    for (const key of keys.filter(has)) {
      if ((!isNew && encoder.externalOf(key)) || encoder.workarounds.skips(weak, key)) continue;
      const write = (): void => {
        out.byte(Tag.WEAK_ENTRY);
        encoder.write(weak);
        encoder.write(key);
        encoder.write(isMap ? WeakMap.prototype.get.call(weak, key as object) : undefined);
      };
      // What a package keeps for an instance is its state. What it keeps for plain data or a function is a cache.
      const isCache =
        ofPackages.has(weak) &&
        (typeof key !== 'object' ||
          Array.isArray(key) ||
          (types.isProxy(key) === false && Object.getPrototypeOf(key) === Object.prototype));
      encoder.resume(...(pass.weakPaths.get(weak) ?? [undefined, undefined]));
      if (isCache) encoder.withRecovery(() => encoder.workarounds.skip(weak, key), write);
      else write();
      wrote = true;
    }
  }
  encoder.resume(undefined, undefined);
  return wrote;
}

/** Gives whether there were any. */
function writeLateMembers(encoder: Encoding, supplied: Set<object>): boolean {
  if (encoder.pass.incomplete.size === supplied.size) return false;
  encoder.options.naming.writeLateMembers(encoder, supplied);
  return true;
}

/** Writes what can only follow the value: its functions' variables, weak entries, and the changes to packages. */
export function writeTail(encoder: Encoding): void {
  const { pass, options } = encoder;
  const looked = new Map<object, number>();
  const supplied = new Set<object>();
  do {
    while (pass.postponed.length > 0) pass.postponed.shift()?.();
    pass.code?.drain();
    if (encoder.isDiscovering && pass.postponed.length === 0) throw RESTART;
  } while (
    pass.postponed.length > 0 ||
    writeLateMembers(encoder, supplied) ||
    writeWeakEntries(encoder, looked) ||
    (options.role === 'plan' && options.packages?.writeChanges(encoder))
  );
  pass.code?.finish();
}

export function writeTrap(encoder: Encoding, value: unknown): void {
  const { message, path } = (encoder.workarounds.leftOut.get(value) as Refusal).toCaptureError('fn');
  encoder.out.byte(Tag.TRAP);
  encoder.out.longString(JSON.stringify([message, path, typeof value === 'function']));
  encoder.note(value);
  encoder.pass.fixed.add(value);
}
