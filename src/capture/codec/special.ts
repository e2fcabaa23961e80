// Writes what is no ordinary object, and the steps that follow a value.
import { builtin } from '../../common/lazy';
import { type AnyFunction, isObject, ownValue, sourceOf } from '../../common/values';
import { closuresOf } from '../closure/closure-writer';
import { boundParts, findScope, internalsOf, proxyParts, readVariable } from '../inspect/internals';
import { addressOf, labelOf, preloadsOf } from '../modules/address';
import { indexCore } from '../modules/builtins';
import { exportOf, fingerprint } from '../modules/drift';
import { type External, externalOf, externals, stepsTo } from '../modules/externals';
import { codeSettings, lateMembers } from '../modules/late-members';
import { isBound, locate } from '../modules/locate';
import { packageWeaks, settingsOf } from '../modules/packages';
import { Refusal } from '../refusal';
import { writeByReference } from './by-reference';
import { RESTART } from './detours';
import type { Encoder } from './encoder';
import { isAlreadyWritten, writeProperties, writeProperty } from './object-writer';
import * as Tag from './tags';

const { types } = builtin('util');

export function refuseCode(encoder: Encoder, what: string): void {
  if (encoder.policy.dataOnly) throw new Refusal(what, 'A checkpoint holds data, not code. Return plain data instead.');
}

function writePromoted(encoder: Encoder, value: unknown): boolean {
  if (!encoder.policy.promote) return false;
  encoder.policy.promote(value);
  // What a class reaches may have been written as a copy already.
  if (typeof value === 'function') throw RESTART;
  return writeByReference(encoder, value);
}

export function writeExternal(encoder: Encoder, external: External, value: unknown): void {
  const { out, policy, pass } = encoder;
  const isFile = typeof external.origin !== 'string';
  if (isFile || typeof value === 'function') refuseCode(encoder, labelOf(external.origin, stepsTo(external)));
  if (isFile && writePromoted(encoder, value)) return;
  out.byte(Tag.EXTERNAL);
  encoder.write(policy.role === 'plan' ? preloadsOf(external) : '');
  encoder.write(addressOf(external));
  encoder.note(value);
  pass.fixed.add(value);
  const exported = policy.role === 'plan' && exportOf(external);
  if (!exported) return;
  pass.exports.add(exported);
  if (external.step === 'prototype') pass.incomplete.set(value as object, lateMembers);
  for (const settings of settingsOf(external)) {
    pass.exports.add(settings);
    pass.incomplete.set(settings.value as object, codeSettings);
  }
}

export function writePromise(encoder: Encoder, promise: Promise<unknown>): void {
  if (writePromoted(encoder, promise)) return;
  if (encoder.policy.role !== 'plan') throw new Refusal('a promise', 'Await it first.');
  encoder.out.byte(Tag.PROMISE);
  encoder.note(promise);
  encoder.pass.fixed.add(promise);
  encoder.pass.promises.push(promise);
}

/** A long string, a symbol, a proxy or a function. */
export function writeSpecial(encoder: Encoder, value: unknown): void {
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
  else writeFunction(encoder, value as AnyFunction);
}

function writeSymbol(encoder: Encoder, symbol: symbol): void {
  const key = Symbol.keyFor(symbol);
  if (writeByReference(encoder, symbol) || (key === undefined && writePromoted(encoder, symbol))) return;
  encoder.out.byte(key === undefined ? Tag.SYMBOL : Tag.REGISTERED_SYMBOL);
  encoder.write(symbol.description);
  encoder.note(symbol);
}

function writeProxy(encoder: Encoder, proxy: object): void {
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

/** The function that `util.promisify` or `util.callbackify` wrapped to make `fn`. */
function unwrap(fn: AnyFunction): [wrapper: string, original: unknown] | undefined {
  const scope = findScope(internalsOf(fn).scopes.slice(0, 1), 'original');
  const wrapper = scope && /promisify|callbackify/.exec(scope.description)?.[0];
  return wrapper ? [wrapper, readVariable(scope, 'original')] : undefined;
}

function writeFunction(encoder: Encoder, fn: AnyFunction): void {
  refuseCode(encoder, 'a function');
  const { out, pass } = encoder;
  if (pass.closures?.writeMember(fn)) return;
  const where = locate(fn, encoder.policy.importOwn === true);
  encoder.checkIndex();
  if (where.external) {
    writeExternal(encoder, where.external, fn);
    return;
  }
  if (where.home !== 'builtin') {
    if (!(/^class\b/.test(sourceOf(fn)) && writePromoted(encoder, fn))) closuresOf(encoder).write(fn, where);
    return;
  }
  const bound = isBound(fn) ? boundParts(fn) : undefined;
  const wrapped = !bound && where.script ? unwrap(fn) : undefined;
  const parts = bound ? [bound[0], bound[1], ...bound[2]] : wrapped;
  if (!parts) {
    const name = String(ownValue(fn, 'name') || 'anonymous');
    throw new Refusal(`a function that the runtime made (${name}) and no module exports`);
  }
  out.byte(bound ? Tag.BOUND : Tag.PROMISIFIED);
  out.count(parts.length);
  for (const [at, part] of parts.entries()) {
    if (bound && at === 1) encoder.writeUnder('this', part);
    else encoder.write(part);
  }
  if (!isAlreadyWritten(encoder, fn)) writeProperties(encoder, fn, bound ? Reflect.ownKeys(fn) : []);
}

/** Writes the entries that weak collections hold for the objects written. Gives whether there were any. */
function writeWeakEntries(encoder: Encoder, looked: Map<object, number>): boolean {
  const { pass, policy, out } = encoder;
  const ofPackages = pass.hasInstances || pass.closures ? packageWeaks.map(({ value }) => value as object) : [];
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
function writeLateMembers(encoder: Encoder, supplied: Set<object>): boolean {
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
export function writeTail(encoder: Encoder): void {
  const { pass, out } = encoder;
  const looked = new Map<object, number>();
  const supplied = new Set<object>();
  do {
    while (pass.postponed.length > 0) pass.postponed.shift()?.();
    pass.closures?.drain();
  } while (pass.postponed.length > 0 || writeLateMembers(encoder, supplied) || writeWeakEntries(encoder, looked));
  for (const exported of pass.exports) {
    out.byte(Tag.DRIFT);
    writeExternalAgain(encoder, exported);
    out.longString(JSON.stringify([labelOf(exported.origin, stepsTo(exported)), fingerprint(exported.value)]));
  }
  pass.closures?.finish();
}

function writeExternalAgain(encoder: Encoder, exported: External): void {
  if (encoder.has(exported.value)) encoder.write(exported.value);
  else writeExternal(encoder, exported, exported.value);
}
