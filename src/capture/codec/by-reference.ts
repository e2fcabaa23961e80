import { externalOf } from '../modules/externals';
import type { Encoder } from './encoder';
import { writeExternal } from './special';
import * as Tag from './tags';

/** Writes a value that the other side has already. Gives false if there is more to write. */
export function writeByReference(encoder: Encoder, value: unknown): boolean {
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
  // A function may be the caller's own, put into a package's export: `writeFunction` looks first.
  const external = typeof value === 'function' ? undefined : externalOf(value, policy.importOwn);
  if (external) writeExternal(encoder, external, value);
  return external !== undefined;
}
