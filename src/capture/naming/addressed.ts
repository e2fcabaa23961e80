// Writes the values that the other side finds by an address, or makes for itself.

import { refuseCode, writePromoted } from '../../codec/by-reference';
import type { Encoding } from '../../codec/encoding';
import { type External, externals, stepsTo } from '../../codec/externals';
import * as Tag from '../../codec/tags';
import { locationOf } from '../../codec/value-path';
import { RESTART } from '../../codec/workarounds';
import type { Recipe } from '../../common/context';
import { builtin } from '../../common/lazy';
import { isWeak } from '../../objects/contents';
import { constructorOf } from '../../objects/prototypes';
import { isOpaque } from '../../objects/walk';
import { addressOf, labelOf } from '../modules/address';
import { loadedModule } from '../modules/loaded';
import { type FunctionOrigin, locate } from '../modules/locate';
import { entryFile } from '../modules/ownership';
import { indexFunctionsIn, indexHomeOf, indexModule } from '../modules/packages';
import { reach } from '../reach';

function isData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || isOpaque(value)) return false;
  return !builtin('util').types.isPromise(value) && !isWeak(value) && !constructorOf(value);
}

/**
 * For an object of a package that nothing has compared: the other side keeps its own only if that equals the copy.
 * Gives false if the object cannot be copied.
 */
export function writeAddressAndCopy(encoder: Encoding, value: unknown, address: string): boolean {
  if (!isData(value) || encoder.workarounds.addressed.has(value)) return false;
  indexFunctionsIn(value, JSON.parse(address));
  encoder.out.byte(Tag.MAYBE_EXTERNAL);
  encoder.write(address);
  encoder.copying = value;
  encoder.withRecovery(
    () => encoder.workarounds.addressed.add(value),
    () => encoder.copy(value),
  );
  return true;
}

/** For a value that has an address. Gives false if it must be copied all the same. */
export function writeAddressed(encoder: Encoding, value: unknown, external: External): boolean {
  const { options } = encoder;
  const isSure = typeof external.origin === 'string' || options.packages?.pairOf(value) || !isData(value);
  if (!isSure && options.dataOnly) return false;
  // What a package exports is left as imported in a worker. Any other object of a package may have changed.
  const isAsImported = options.role !== 'result' && external.depth <= 1 && typeof external.step !== 'object';
  if (isSure || isAsImported || !writeAddressAndCopy(encoder, value, addressOf(external)))
    writeExternal(encoder, external, value);
  return true;
}

export function writeUnmade(encoder: Encoding, value: unknown, { make, order }: Recipe): void {
  const { making, prepare } = encoder.options;
  if (making !== undefined && order >= making) {
    encoder.out.byte(Tag.UNMADE);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    encoder.pass.unmade.push(value as object);
  } else if (prepare) {
    const { valuePath } = encoder;
    prepare(value as object, () => locationOf(valuePath));
    throw RESTART;
  } else encoder.write(make);
}

/** Finds where `fn` comes from, and gets it an address if it can have one. */
export function locateFor(encoder: Encoding, fn: object): FunctionOrigin {
  const where = locate(fn);
  const file = where.script?.file;
  if (where.home === 'package') encoder.pass.packageCode.add(fn);
  encoder.pass.hasOwnCode ||= where.home === 'own';
  if (where.home === 'package' && file) {
    reach(encoder, file);
    if (!encoder.isDiscovering && !encoder.options.packages?.isCompared(file))
      indexHomeOf(fn, where.script, () => encoder.checkIndex());
  } else if (where.home === 'own' && encoder.options.importOwn && file && file !== entryFile() && !externals.has(fn)) {
    const module = loadedModule(file);
    if (module) indexModule({ ...module, own: true });
  }
  encoder.checkIndex();
  return where;
}

export function writeExternal(encoder: Encoding, external: External, value: unknown): void {
  const { out, options, pass } = encoder;
  const isFile = typeof external.origin !== 'string';
  if (isFile || typeof value === 'function') refuseCode(encoder, labelOf(external.origin, stepsTo(external)));
  if (isFile && writePromoted(encoder, value)) return;
  const file =
    typeof external.origin === 'string' || external.origin.own || options.role !== 'plan'
      ? undefined
      : external.origin.file;
  if (file) reach(encoder, file);
  out.byte(Tag.EXTERNAL);
  encoder.write('');
  encoder.write(addressOf(external));
  encoder.note(value);
  pass.fixed.add(value);
  if (file && external.step === 'prototype' && !options.packages?.isCompared(file))
    pass.incomplete.add(value as object);
}
