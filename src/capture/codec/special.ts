// Writes what is no ordinary object, and the steps that follow a value.
import { builtin } from '../../common/lazy';
import { type AnyFunction, isObject } from '../../common/values';
import { proxyParts } from '../inspect/internals';
import { labelOf } from '../modules/address';
import { indexCore } from '../modules/builtins';
import { fingerprint } from '../modules/drift';
import { type External, externalOf, externals, stepsTo } from '../modules/externals';
import { packageWeaks } from '../modules/packages';
import { Refusal } from '../refusal';
import { refuseCode, writeByReference, writeExternal, writePromoted } from './by-reference';
import type { Encoding } from './encoding';
import { isAlreadyWritten, writeProperty } from './object-writer';
import * as Tag from './tags';

const { types } = builtin('util');

/** A long string, a symbol, a proxy or a function. */
export function writeSpecial(encoder: Encoding, value: unknown): void {
  const { out } = encoder;
  if (typeof value === 'string') {
    out.byte(Tag.LONG_STRING);
    out.longString(value);
    encoder.note(value);
    return;
  }
  indexCore();
  if (typeof value === 'symbol') writeSymbol(encoder, value);
  else if (types.isProxy(value)) writeProxy(encoder, value as object);
  else {
    refuseCode(encoder, 'a function');
    encoder.code.writeFunction(value as AnyFunction);
  }
}

function writeSymbol(encoder: Encoding, symbol: symbol): void {
  const key = Symbol.keyFor(symbol);
  if (writeByReference(encoder, symbol) || (key === undefined && writePromoted(encoder, symbol))) return;
  encoder.out.byte(key === undefined ? Tag.SYMBOL : Tag.REGISTERED_SYMBOL);
  encoder.write(symbol.description);
  encoder.note(symbol);
}

function writeProxy(encoder: Encoding, proxy: object): void {
  refuseCode(encoder, 'a Proxy');
  const external = externalOf(proxy, encoder.policy.importOwn);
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
  const ofPackages = pass.hasInstances || pass.code ? packageWeaks.map(({ value }) => value as object) : [];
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
    for (const key of keys) {
      if (!(isObject(key) || typeof key === 'symbol') || (!isNew && externals.has(key))) continue;
      if (!(isMap ? WeakMap : WeakSet).prototype.has.call(weak, key as object)) continue;
      out.byte(Tag.WEAK_ENTRY);
      encoder.write(weak);
      encoder.write(key);
      encoder.write(isMap ? WeakMap.prototype.get.call(weak, key as object) : undefined);
      wrote = true;
    }
  }
  return wrote;
}

/** Gives whether there were any. The other side adds only those that it lacks. */
function writeLateMembers(encoder: Encoding, supplied: Set<object>): boolean {
  const { size } = supplied;
  for (const [holder, keysOf] of encoder.pass.incomplete) {
    if (supplied.has(holder)) continue;
    supplied.add(holder);
    for (const key of keysOf(holder).filter((each) => !encoder.detours.skips(holder, each))) {
      encoder.out.byte(Tag.SUPPLY);
      encoder.write(holder);
      encoder.withEscape(
        () => encoder.detours.skip(holder, key),
        () => writeProperty(encoder, holder, key),
      );
    }
  }
  return supplied.size > size;
}

/** Writes what can only follow the value: its functions' variables, weak entries, and the packages to check. */
export function writeTail(encoder: Encoding): void {
  const { pass, out } = encoder;
  const looked = new Map<object, number>();
  const supplied = new Set<object>();
  do {
    while (pass.postponed.length > 0) pass.postponed.shift()?.();
    pass.code?.drain();
  } while (pass.postponed.length > 0 || writeLateMembers(encoder, supplied) || writeWeakEntries(encoder, looked));
  for (const exported of pass.exports) {
    out.byte(Tag.DRIFT);
    writeExternalAgain(encoder, exported);
    out.longString(JSON.stringify([labelOf(exported.origin, stepsTo(exported)), fingerprint(exported.value)]));
  }
  pass.code?.finish();
}

function writeExternalAgain(encoder: Encoding, exported: External): void {
  if (encoder.has(exported.value)) encoder.write(exported.value);
  else writeExternal(encoder, exported, exported.value);
}

export function writeTrap(encoder: Encoding, value: unknown): void {
  const { message, path } = (encoder.detours.leftOut.get(value) as Refusal).toCaptureError('fn');
  encoder.out.byte(Tag.TRAP);
  encoder.out.longString(JSON.stringify([message, path, typeof value === 'function']));
  encoder.note(value);
  encoder.pass.fixed.add(value);
}
