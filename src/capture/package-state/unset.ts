// A package's variable that the caller has filled with something that cannot be copied, such as its WebAssembly.
// Mostly the worker's copy of the package fills it for itself. If it fails instead, that is the cause to report.

import type { Decoding } from '../../codec/decoding';
import type { Encoding } from '../../codec/encoding';
import { type Address, stepsTo } from '../../codec/externals';
import { isError } from '../../codec/objects/error-parts';
import * as Tag from '../../codec/tags';
import { CaptureError } from '../../common/errors';
import { builtin } from '../../common/lazy';
import { Refusal, type Spot } from '../../common/refusal';
import { internalsOf } from '../../inspect/internals';
import { holdingInspector } from '../../inspect/session';
import { listedScript } from '../inspect/scripts';
import { follower } from '../modules/address';
import { packageName } from '../modules/ownership';
import type { Change } from './differences';

type Unset = [address: Address, file: string, message: string, path: string];

export function writeUnset(encoder: Encoding, change: Change, what: string, spot: Spot): void {
  if (change.kind !== 'variable') return;
  const { origin, value } = change.holder;
  const { file = '' } = listedScript(internalsOf(value as object).scriptId);
  const refusal = new Refusal(what);
  refusal.spot = { ...spot, steps: [], inside: packageName(file) };
  const { message, path } = refusal.toCaptureError('fn');
  const address: Address = [origin, [...stepsTo(change.holder), { scope: change.scope.level, name: change.name }]];
  encoder.out.byte(Tag.UNSET);
  encoder.out.longString(
    JSON.stringify([address, builtin('path').basename(file), message, path] satisfies Unset),
    true,
  );
}

/** Gives a test of an item's error. If the variable is to blame, that gives the error to report instead. */
export function readUnset({ input, relocate }: Decoding): (error: unknown) => Error | undefined {
  const [address, file, message, path] = JSON.parse(input.longString()) as Unset;
  return (error) => {
    const [top = ''] = (isError(error) && /\n\s+at .*/.exec(String((error as Error).stack))) || [];
    if (!top.includes(file) || !top.includes('node_modules')) return undefined;
    const value = holdingInspector(() => follower(relocate).resolve(address));
    return value === undefined || value === null ? new CaptureError(message, path, { cause: error }) : undefined;
  };
}
