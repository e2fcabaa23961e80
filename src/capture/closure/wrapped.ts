// Functions that the runtime made out of others.

import type { Encoding } from '../../codec/encoding';
import { isAlreadyWritten, writeProperties } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import { Refusal } from '../../common/refusal';
import { type AnyFunction, isNative, ownValue } from '../../common/values';
import { boundParts, hasVariable, internalsOf, readVariable } from '../../inspect/internals';
import type { FunctionOrigin } from '../modules/locate';

/** The functions of Node's that make functions, each with the names of its parameters. */
const MAKERS = new Map([
  ['promisify', ['original']],
  ['callbackify', ['original']],
  ['debuglog', ['set']],
  ['_onceWrap', ['target', 'type', 'listener']],
]);

/** The call that made `fn`. */
function unwrap(fn: AnyFunction): [maker: string, ...args: unknown[]] | undefined {
  const [scope] = internalsOf(fn).scopes;
  const maker = /\((\w+)\)/.exec(scope?.description ?? '')?.[1] ?? '';
  const names = MAKERS.get(maker);
  return names?.every((name) => hasVariable(scope, name))
    ? [maker, ...names.map((name) => readVariable(scope, name))]
    : undefined;
}

export function writeWrapped(encoder: Encoding, fn: AnyFunction, where: FunctionOrigin): void {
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
  out.byte(bound ? Tag.BOUND : Tag.MADE_BY_NODE);
  out.count(parts.length);
  for (const [at, part] of parts.entries()) {
    if (bound && at === 1) encoder.writeUnder('this', part);
    else encoder.write(part);
  }
  if (!isAlreadyWritten(encoder, fn)) writeProperties(encoder, fn, bound ? Reflect.ownKeys(fn) : []);
}
