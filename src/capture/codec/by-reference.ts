import { type Recipe, recipeOf } from '../../common/context';
import { outcomeOf } from '../inspect/internals';
import { addressOf, labelOf, preloadsOf } from '../modules/address';
import { exportOf } from '../modules/drift';
import { type External, externalOf, stepsTo } from '../modules/externals';
import { codeSettings, lateMembers } from '../modules/late-members';
import { settingsOf } from '../modules/packages';
import { Refusal } from '../refusal';
import { RESTART } from './detours';
import type { Encoding } from './encoding';
import * as Tag from './tags';
import { spotOf } from './trail';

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
  const id = policy.names || policy.table.values.length === 0 ? undefined : policy.table.idOf(value);
  if (id !== undefined) {
    const isFixed = policy.trustsTable || typeof value !== 'object' || policy.table.fixed.has(value);
    if (!isFixed && encoder.pass.copying === value) return false;
    out.byte(isFixed ? Tag.SHARED : Tag.MAYBE_SHARED);
    out.count(id);
    if (!isFixed) encoder.pass.copying = value;
    return isFixed;
  }
  const recipe = policy.role === 'result' ? undefined : recipeOf(value);
  if (recipe) {
    writeUnmade(encoder, value, recipe);
    return true;
  }
  // A function may be the caller's own, put into a package's export: `writeFunction` looks first.
  const external = typeof value === 'function' ? undefined : externalOf(value, policy.importOwn);
  if (external) writeExternal(encoder, external, value);
  return external !== undefined;
}

function writeUnmade(encoder: Encoding, value: unknown, { make, order }: Recipe): void {
  const { making, prepare } = encoder.policy;
  if (making !== undefined && order >= making) {
    encoder.out.byte(Tag.UNMADE);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    encoder.pass.unmade.push(value as object);
  } else if (prepare) {
    const { trail } = encoder;
    prepare(value as object, () => spotOf(trail));
    throw RESTART;
  } else encoder.write(make);
}

export function refuseCode(encoder: Encoding, what: string): void {
  if (encoder.policy.dataOnly) throw new Refusal(what, 'A checkpoint holds data, not code. Return plain data instead.');
}

export function writePromoted(encoder: Encoding, value: unknown): boolean {
  if (!encoder.policy.promote) return false;
  encoder.policy.promote(value);
  // What a class reaches may have been written as a copy already.
  if (typeof value === 'function') throw RESTART;
  return writeByReference(encoder, value);
}

export function writeExternal(encoder: Encoding, external: External, value: unknown): void {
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

export function writePromise(encoder: Encoding, promise: Promise<unknown>): void {
  if (writePromoted(encoder, promise)) return;
  if (encoder.policy.role !== 'plan') throw new Refusal('a promise', 'Await it first.');
  // A `make` that awaited it in the worker would hold up the very segment that settles it.
  const outcome = encoder.policy.making === undefined ? undefined : outcomeOf(promise);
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
  encoder.pass.promises.push(promise);
}
