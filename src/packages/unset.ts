// A package's variable that the caller has filled with something that cannot be copied, such as its WebAssembly.
// Mostly the worker's copy of the package fills it for itself. If it fails instead, that is the cause to report.

import type { Unset } from '../capture/closure/package-changes';
import { listedScript } from '../capture/inspect/scripts';
import { packageName } from '../capture/modules/ownership';
import type { Encoding } from '../codec/encoding';
import { type Address, stepsTo } from '../codec/externals';
import * as Tag from '../codec/tags';
import { builtin } from '../common/lazy';
import { Refusal, type ValueLocation } from '../common/refusal';
import { internalsOf } from '../inspect/internals';
import type { Change } from './differences';

export function writeUnset(encoder: Encoding, change: Change, what: string, spot: ValueLocation): void {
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
