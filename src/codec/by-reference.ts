import { addressOf, labelOf } from '../capture/modules/address';
import { loadedModule } from '../capture/modules/loaded';
import { locate, type Whereabouts } from '../capture/modules/locate';
import { entryFile } from '../capture/modules/ownership';
import { indexFunctionsIn, indexHomeOf, indexModule } from '../capture/modules/packages';
import { type Recipe, recipeOf } from '../common/context';
import { expectOutcome } from '../common/follow';
import { builtin } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { outcomeOf } from '../inspect/internals';
import { isWeak } from '../objects/contents';
import { makerOf } from '../objects/prototypes';
import type { Encoding } from './encoding';
import { type External, externals, stepsTo } from './externals';
import { callersNumbers, numberLive } from './live-values';
import * as Tag from './tags';
import { linksOf, spotOf } from './value-path';
import { RESTART } from './workarounds';

/** Writes a value that the other side has already. Gives false if there is more to write. */
export function writeByReference(encoder: Encoding, value: unknown): boolean {
  const { out, policy } = encoder;
  const name = policy.names?.nameOf(value);
  if (name !== undefined) {
    out.byte(Tag.NAMED);
    out.shortString(name);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    return true;
  }
  if (encoder.copying === value) return false;
  const id = policy.names || policy.table.values.length === 0 ? undefined : policy.table.idOf(value);
  if (id !== undefined) {
    const address = policy.table.addresses.get(value);
    if (address && policy.role === 'result' && writeAddressAndCopy(encoder, value, address)) return true;
    const isFixed =
      policy.trustsTable ||
      policy.logged?.objects?.has(value) ||
      typeof value !== 'object' ||
      policy.table.fixed.has(value);
    return writeNumber(encoder, value, id, isFixed ? Tag.SHARED : Tag.MAYBE_SHARED);
  }
  // A copy that follows a number cannot be put off until the call stack is empty.
  const inBatch = encoder.isStackDeep && !policy.trustsTable ? undefined : policy.batchIds?.idOf(value);
  if (inBatch !== undefined)
    return writeNumber(encoder, value, inBatch, policy.trustsTable ? Tag.OF_BATCH : Tag.MAYBE_OF_BATCH);
  const cell = policy.logged?.cells.get(value);
  if (cell !== undefined) {
    out.byte(Tag.CELL);
    out.count(cell);
    return true;
  }
  const sent = policy.sentCode && (policy.sentCode.numberOf(value) ?? encoder.keptCode.get(value));
  if (sent !== undefined) {
    out.byte(Tag.SENT_CODE);
    out.count(sent);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    return true;
  }
  const recipe = policy.role === 'result' ? undefined : recipeOf(value);
  if (recipe) {
    writeUnmade(encoder, value, recipe);
    return true;
  }
  // A function may be the caller's own, put into a package's export: `writeFunction` looks first.
  const external = typeof value === 'function' ? undefined : encoder.externalOf(value);
  if (!external) return false;
  const isSure = typeof external.origin === 'string' || policy.packages?.pairOf(value) || !isData(value);
  if (!isSure && policy.dataOnly) return false;
  // What a package exports is left as imported in a worker. Any other object of a package may have changed.
  const isAsImported = policy.role !== 'result' && external.depth <= 1 && typeof external.step !== 'object';
  if (isSure || isAsImported || !writeAddressAndCopy(encoder, value, addressOf(external)))
    writeExternal(encoder, external, value);
  return true;
}

function isData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const { isProxy, isModuleNamespaceObject, isPromise } = builtin('util').types;
  return !(isProxy(value) || isModuleNamespaceObject(value) || isPromise(value) || isWeak(value) || makerOf(value));
}

/**
 * For an object of a package that nothing has compared: the other side keeps its own only if that equals the copy.
 * Gives false if the object cannot be copied.
 */
function writeAddressAndCopy(encoder: Encoding, value: unknown, address: string): boolean {
  if (!isData(value) || encoder.workarounds.addressed.has(value)) return false;
  indexFunctionsIn(value, JSON.parse(address));
  encoder.out.byte(Tag.MAYBE_EXTERNAL);
  encoder.write(address);
  encoder.copying = value;
  encoder.withEscape(
    () => encoder.workarounds.addressed.add(value),
    () => encoder.copy(value),
  );
  return true;
}

/** If the object may have changed, a copy must follow, for the other side to compare with its own. */
function writeNumber(encoder: Encoding, value: unknown, id: number, tag: number): boolean {
  const isSure = tag === Tag.SHARED || tag === Tag.OF_BATCH;
  encoder.out.byte(tag);
  encoder.out.count(id);
  if (isSure) return true;
  encoder.copying = value;
  encoder.policy.returned?.add(value);
  return false;
}

function writeUnmade(encoder: Encoding, value: unknown, { make, order }: Recipe): void {
  const { making, prepare } = encoder.policy;
  if (making !== undefined && order >= making) {
    encoder.out.byte(Tag.UNMADE);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    encoder.pass.unmade.push(value as object);
  } else if (prepare) {
    const { valuePath } = encoder;
    prepare(value as object, () => spotOf(valuePath));
    throw RESTART;
  } else encoder.write(make);
}

export function refuseCode(encoder: Encoding, what: string): void {
  if (encoder.policy.dataOnly) throw new Refusal(what, 'A checkpoint holds data, not code. Return plain data instead.');
}

export function writePromoted(encoder: Encoding, value: unknown): boolean {
  if (!encoder.policy.promote) return false;
  const { promote, packages } = encoder.policy;
  const version = packages?.version;
  promote(value);
  // What a class reaches, or a package holds, may have been written as a copy already.
  if (typeof value === 'function' || packages?.version !== version) throw RESTART;
  return writeByReference(encoder, value);
}

/** Finds where `fn` comes from, and gets it an address if it can have one. */
export function locateFor(encoder: Encoding, fn: object): Whereabouts {
  const where = locate(fn);
  const file = where.script?.file;
  if (where.home === 'package') encoder.pass.packageCode.add(fn);
  encoder.pass.hasOwnCode ||= where.home === 'own';
  if (where.home === 'package' && file) {
    encoder.reach(file);
    if (!encoder.isDiscovering && !encoder.policy.packages?.isCompared(file))
      indexHomeOf(fn, where.script, () => encoder.checkIndex());
  } else if (where.home === 'own' && encoder.policy.importOwn && file && file !== entryFile() && !externals.has(fn)) {
    const module = loadedModule(file);
    if (module) indexModule({ ...module, own: true });
  }
  encoder.checkIndex();
  return where;
}

export function writeExternal(encoder: Encoding, external: External, value: unknown): void {
  const { out, policy, pass } = encoder;
  const isFile = typeof external.origin !== 'string';
  if (isFile || typeof value === 'function') refuseCode(encoder, labelOf(external.origin, stepsTo(external)));
  if (isFile && writePromoted(encoder, value)) return;
  const file =
    typeof external.origin === 'string' || external.origin.own || policy.role !== 'plan'
      ? undefined
      : external.origin.file;
  if (file) encoder.reach(file);
  out.byte(Tag.EXTERNAL);
  encoder.write('');
  encoder.write(addressOf(external));
  encoder.note(value);
  pass.fixed.add(value);
  if (file && external.step === 'prototype' && !policy.packages?.isCompared(file)) pass.incomplete.add(value as object);
}

/** Goes before a value that is copied, and that a result may give back. */
export function writeLiveAs(encoder: Encoding, value: WeakKey): void {
  encoder.out.byte(Tag.LIVE_AS);
  encoder.out.count(numberLive(value));
}

/** Has a class join the plan, or else get a number. Gives false if it is still to be written. */
export function writeClassOnce(encoder: Encoding, maker: object): boolean {
  if (encoder.policy.isWorthKeeping?.(maker) !== false) return writePromoted(encoder, maker);
  writeLiveAs(encoder, maker);
  return false;
}

/** For a live value of the caller's, in a result. */
export function writeCallersLive(encoder: Encoding, value: WeakKey): boolean {
  const number = encoder.policy.role === 'result' && !encoder.policy.dataOnly ? callersNumbers.get(value) : undefined;
  if (number === undefined) return false;
  encoder.out.byte(Tag.CALLERS_LIVE);
  encoder.out.count(number);
  return true;
}

export function writePromise(encoder: Encoding, promise: Promise<unknown>): void {
  if (encoder.policy.numbersLive) {
    encoder.out.byte(Tag.LIVE_PROMISE);
    encoder.out.count(numberLive(promise));
    expectOutcome(promise);
    encoder.note(promise);
    encoder.pass.fixed.add(promise);
    encoder.pass.live.push(promise);
    return;
  }
  if (writePromoted(encoder, promise)) return;
  if (encoder.policy.role !== 'plan') throw new Refusal('a promise', 'Await it first.');
  // A `make` that awaited it in the worker would hold up the very segment that settles it.
  // And a package's own promise must not bring a refusal to its code, where the user cannot see it.
  const isChange = linksOf(encoder.valuePath)[0]?.variableStep?.isChange;
  const outcome = encoder.policy.making !== undefined || isChange ? outcomeOf(promise) : undefined;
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
