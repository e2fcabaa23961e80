import { expectOutcome } from '../common/follow';
import { Refusal } from '../common/refusal';
import { outcomeOf } from '../inspect/internals';
import type { Encoding } from './encoding';
import { callersNumbers, numberLive } from './live-values';
import * as Tag from './tags';
import { linksOf } from './value-path';
import { RESTART } from './workarounds';

/** Writes a value that the other side has already. Gives false if there is more to write. */
export function writeByReference(encoder: Encoding, value: unknown): boolean {
  const { out, options } = encoder;
  const name = options.names?.nameOf(value);
  if (name !== undefined) {
    out.byte(Tag.NAMED);
    out.shortString(name);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    return true;
  }
  if (encoder.copying === value) return false;
  const id = options.names || options.table.values.length === 0 ? undefined : options.table.idOf(value);
  if (id !== undefined) {
    const address = options.table.addresses.get(value);
    if (address && options.role === 'result' && options.naming.writeAddressAndCopy(encoder, value, address))
      return true;
    const isFixed =
      options.trustsTable ||
      options.listedMemory?.has(value) ||
      options.logged?.objects?.has(value) ||
      typeof value !== 'object' ||
      options.table.fixed.has(value);
    return writeNumber(encoder, value, id, isFixed ? Tag.SHARED : Tag.MAYBE_SHARED);
  }
  // A copy that follows a number cannot be put off until the call stack is empty.
  const inBatch = encoder.isStackDeep && !options.trustsTable ? undefined : options.batchIds?.idOf(value);
  if (inBatch !== undefined)
    return writeNumber(encoder, value, inBatch, options.trustsTable ? Tag.OF_BATCH : Tag.MAYBE_OF_BATCH);
  const cell = options.logged?.cells.get(value);
  if (cell !== undefined) {
    out.byte(Tag.CELL);
    out.count(cell);
    return true;
  }
  const sent = options.sentCode && (options.sentCode.numberOf(value) ?? encoder.keptCode.get(value));
  if (sent !== undefined) {
    out.byte(Tag.SENT_CODE);
    out.count(sent);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    return true;
  }
  return options.naming.writeKnown(encoder, value);
}

/** If the object may have changed, a copy must follow, for the other side to compare with its own. */
function writeNumber(encoder: Encoding, value: unknown, id: number, tag: number): boolean {
  const isSure = tag === Tag.SHARED || tag === Tag.OF_BATCH;
  encoder.out.byte(tag);
  encoder.out.count(id);
  if (isSure) return true;
  encoder.copying = value;
  encoder.options.returned?.add(value);
  return false;
}

export function refuseCode(encoder: Encoding, what: string): void {
  if (encoder.options.dataOnly)
    throw new Refusal(what, 'A checkpoint holds data, not code. Return plain data instead.');
}

export function writePromoted(encoder: Encoding, value: unknown): boolean {
  if (!encoder.options.promote) return false;
  const { promote, packages } = encoder.options;
  const version = packages?.version;
  promote(value);
  // What a class reaches, or a package holds, may have been written as a copy already.
  if (typeof value === 'function' || packages?.version !== version) throw RESTART;
  return writeByReference(encoder, value);
}

/** Goes before a value that is copied, and that a result may give back. */
export function writeLiveAs(encoder: Encoding, value: WeakKey): void {
  encoder.out.byte(Tag.LIVE_AS);
  encoder.out.count(numberLive(value));
}

/** Has a class join the plan, or else get a number. Gives false if it is still to be written. */
export function writeClassOnce(encoder: Encoding, maker: object): boolean {
  if (encoder.options.isWorthKeeping?.(maker) !== false) return writePromoted(encoder, maker);
  writeLiveAs(encoder, maker);
  return false;
}

/** For a live value of the caller's, in a result. */
export function writeCallersLive(encoder: Encoding, value: WeakKey): boolean {
  const number = encoder.options.role === 'result' && !encoder.options.dataOnly ? callersNumbers.get(value) : undefined;
  if (number === undefined) return false;
  encoder.out.byte(Tag.CALLERS_LIVE);
  encoder.out.count(number);
  return true;
}

export function writePromise(encoder: Encoding, promise: Promise<unknown>): void {
  if (encoder.options.numbersLive) {
    encoder.out.byte(Tag.LIVE_PROMISE);
    encoder.out.count(numberLive(promise));
    expectOutcome(promise);
    encoder.note(promise);
    encoder.pass.fixed.add(promise);
    encoder.pass.live.push(promise);
    return;
  }
  if (writePromoted(encoder, promise)) return;
  if (encoder.options.role !== 'plan') throw new Refusal('a promise', 'Await it first.');
  // A `make` that awaited it in the worker would hold up the very segment that settles it.
  // And a package's own promise must not bring a refusal to its code, where the user cannot see it.
  const isChange = linksOf(encoder.valuePath)[0]?.variableStep?.isChange;
  const outcome = encoder.options.making !== undefined || isChange ? outcomeOf(promise) : undefined;
  if (isChange && !outcome) throw new Refusal('work that is still under way');
  if (outcome) {
    encoder.out.byte(Tag.SETTLED);
    encoder.note(promise);
    encoder.pass.fixed.add(promise);
    encoder.write(outcome.isFulfilled);
    encoder.write(outcome.value);
    return;
  }
  encoder.out.byte(Tag.PROMISE);
  encoder.note(promise);
  encoder.pass.fixed.add(promise);
  encoder.pass.live.push(promise);
}
