// Functions that the runtime made out of others.
import { type AnyFunction, isNative, ownValue } from '../../common/values';
import type { Encoding } from '../codec/encoding';
import { isAlreadyWritten, writeProperties } from '../codec/object-writer';
import * as Tag from '../codec/tags';
import { boundParts, findScope, internalsOf, readVariable } from '../inspect/internals';
import type { Whereabouts } from '../modules/locate';
import { Refusal } from '../refusal';

/** The function that `util.promisify` or `util.callbackify` wrapped to make `fn`. */
function unwrap(fn: AnyFunction): [wrapper: string, original: unknown] | undefined {
  const scope = findScope(internalsOf(fn).scopes.slice(0, 1), 'original');
  const wrapper = scope && /promisify|callbackify/.exec(scope.description)?.[0];
  return wrapper ? [wrapper, readVariable(scope, 'original')] : undefined;
}

export function writeWrapped(encoder: Encoding, fn: AnyFunction, where: Whereabouts): void {
  const { out } = encoder;
  const bound = isNative(fn) ? boundParts(fn) : undefined;
  const wrapped = !bound && where.script ? unwrap(fn) : undefined;
  const parts = bound ? [bound[0], bound[1], ...bound[2]] : wrapped;
  if (!parts) {
    const name = String(ownValue(fn, 'name') || 'anonymous');
    // WebAssembly names its functions by number.
    if (/^\d+$/.test(name)) throw new Refusal('a WebAssembly function');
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
