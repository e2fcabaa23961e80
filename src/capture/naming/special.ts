// Writes what is no ordinary object, and the steps that follow a value.

import {
  refuseCode,
  writeByReference,
  writeCallersLive,
  writeExternal,
  writeLiveAs,
  writePromoted,
} from '../../codec/by-reference';
import type { Encoding } from '../../codec/encoding';
import { liveValues } from '../../codec/live-values';
import { isAlreadyWritten, writeProperty } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import { RESTART } from '../../codec/workarounds';
import { context } from '../../common/context';
import { builtin } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import type { AnyFunction } from '../../common/values';
import { proxyParts } from '../../inspect/internals';
import { indexCore } from '../builtins/addresses/catalog';
import { lateMembers } from '../modules/late-members';
import { packageWeaks } from '../modules/packages';

const { types } = builtin('util');

/** A long string, a symbol, a proxy or a function. */
export function writeSpecial(encoder: Encoding, value: unknown): void {
  indexCore();
  if (typeof value === 'symbol') writeSymbol(encoder, value);
  else if (types.isProxy(value)) writeProxy(encoder, value as object);
  else {
    refuseCode(encoder, 'a function');
    if (context.inCaller?.has(value as object)) writeInCaller(encoder, value);
    else if (!writeCallersLive(encoder, value as object)) encoder.code.writeFunction(value as AnyFunction);
  }
}

/** It crosses as its number in the plan, and nothing that it reaches does. */
function writeInCaller(encoder: Encoding, fn: unknown): void {
  if (writePromoted(encoder, fn)) return;
  if (encoder.policy.role !== 'plan')
    throw new Refusal('a function that inCaller made in a worker', 'Call inCaller outside fn, before the call.');
  encoder.out.byte(Tag.IN_CALLER);
  encoder.note(fn);
  encoder.pass.fixed.add(fn);
}

function writeSymbol(encoder: Encoding, symbol: symbol): void {
  const key = Symbol.keyFor(symbol);
  if (writeByReference(encoder, symbol)) return;
  if (key === undefined) {
    const { numbersLive, role } = encoder.policy;
    if (writeCallersLive(encoder, symbol) || (!numbersLive && writePromoted(encoder, symbol))) return;
    if (numbersLive || (role === 'plan' && liveValues().numberOf(symbol))) writeLiveAs(encoder, symbol);
  }
  encoder.out.byte(key === undefined ? Tag.SYMBOL : Tag.REGISTERED_SYMBOL);
  encoder.write(symbol.description);
  encoder.note(symbol);
}

function writeProxy(encoder: Encoding, proxy: object): void {
  refuseCode(encoder, 'a Proxy');
  const external = encoder.externalOf(proxy);
  if (external) {
    writeExternal(encoder, external, proxy);
    return;
  }
  const [target, handler] = proxyParts(proxy);
  if (!target) throw new Refusal('a revoked Proxy', 'Leave it out.');
  encoder.out.byte(Tag.PROXY);
  encoder.write(target);
  encoder.write(handler);
  isAlreadyWritten(encoder, proxy);
  encoder.pass.fixed.add(proxy);
}

/** Writes the entries that weak collections hold for the objects written. Gives whether there were any. */
function writeWeakEntries(encoder: Encoding, looked: Map<object, number>): boolean {
  const { pass, policy, out } = encoder;
  const indexed = pass.hasInstances || pass.code ? packageWeaks.map(({ value }) => value as object) : [];
  const ofPackages = new Set([
    ...indexed.filter((weak) => encoder.externalOf(weak)),
    ...(policy.packages?.weaks ?? []),
  ]);
  const collections = new Set([...pass.weak, ...policy.table.weak, ...ofPackages]);
  if (collections.size === 0) return false;
  const written = [...encoder.seen.keys()];
  let wrote = false;
  for (const weak of collections) {
    const isNew = pass.weak.includes(weak);
    const earlier = isNew && !looked.has(weak) && !policy.names ? policy.table.values : [];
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
      if (isCache) encoder.withEscape(() => encoder.workarounds.skip(weak, key), write);
      else write();
      wrote = true;
    }
  }
  return wrote;
}

/** Gives whether there were any. The other side adds only those that it lacks. */
function writeLateMembers(encoder: Encoding, supplied: Set<object>): boolean {
  const { size } = supplied;
  for (const holder of encoder.pass.incomplete) {
    if (supplied.has(holder)) continue;
    supplied.add(holder);
    for (const key of lateMembers(holder).filter((each) => !encoder.workarounds.skips(holder, each))) {
      encoder.out.byte(Tag.SUPPLY);
      encoder.write(holder);
      encoder.withEscape(
        () => encoder.workarounds.skip(holder, key),
        () => writeProperty(encoder, holder, key),
      );
    }
  }
  return supplied.size > size;
}

/** Writes what can only follow the value: its functions' variables, weak entries, and the changes to packages. */
export function writeTail(encoder: Encoding): void {
  const { pass, policy } = encoder;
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
    (policy.role === 'plan' && policy.packages?.writeChanges(encoder))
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
