// Writes what is no ordinary object.

import { refuseCode, writeByReference, writeCallersLive, writeLiveAs, writePromoted } from '../../codec/by-reference';
import type { Encoding } from '../../codec/encoding';
import { liveValues } from '../../codec/live-values';
import { isAlreadyWritten, writeProperty } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import { context } from '../../common/context';
import { Refusal } from '../../common/refusal';
import type { AnyFunction } from '../../common/values';
import { isProxy } from '../../common/values';
import { proxyParts } from '../../inspect/internals';
import { indexCore } from '../builtins/addresses/catalog';
import { lateMembers } from '../modules/late-members';
import { writeExternal } from './addressed';

/** A symbol, a proxy or a function. */
export function writeSpecial(encoder: Encoding, value: unknown): void {
  indexCore();
  if (typeof value === 'symbol') writeSymbol(encoder, value);
  else if (isProxy(value)) writeProxy(encoder, value as object);
  else {
    refuseCode(encoder, 'a function');
    if (context.inCaller?.has(value as object)) writeInCaller(encoder, value);
    else if (!writeCallersLive(encoder, value as object)) encoder.code.writeFunction(value as AnyFunction);
  }
}

/** It crosses as its number in the plan, and nothing that it reaches does. */
function writeInCaller(encoder: Encoding, fn: unknown): void {
  if (writePromoted(encoder, fn)) return;
  if (encoder.options.role !== 'plan')
    throw new Refusal('a function that inCaller made in a worker', 'Call inCaller outside fn, before the call.');
  encoder.out.byte(Tag.IN_CALLER);
  encoder.note(fn);
  encoder.pass.fixed.add(fn);
}

function writeSymbol(encoder: Encoding, symbol: symbol): void {
  const key = Symbol.keyFor(symbol);
  if (writeByReference(encoder, symbol)) return;
  if (key === undefined) {
    const { numbersLive, role } = encoder.options;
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

/** The other side adds only those that it lacks. */
export function writeLateMembers(encoder: Encoding, supplied: Set<object>): void {
  for (const holder of encoder.pass.incomplete) {
    if (supplied.has(holder)) continue;
    supplied.add(holder);
    for (const key of lateMembers(holder).filter((each) => !encoder.workarounds.skips(holder, each))) {
      encoder.out.byte(Tag.SUPPLY);
      encoder.write(holder);
      encoder.withRecovery(
        () => encoder.workarounds.skip(holder, key),
        () => writeProperty(encoder, holder, key),
      );
    }
  }
}
