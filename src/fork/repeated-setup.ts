// A spawned worker imports afresh the packages that `setup` uses, so a program may configure one both there and before the
// call. A fork has the caller's change already, and would get it twice. Such a call is better off on spawned workers.

import { scriptSource } from '../capture/inspect/scripts';
import { isNative, ownValue, sourceOf } from '../common/values';
import { internalsOf } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';
import { planOf } from '../packages/caller/plan';

/** Whether its script calls `setup` itself, or has one of its calls once more, word for word. */
function isRepeated(setup: object): boolean {
  const source = sourceOf(setup);
  const rest = scriptSource(internalsOf(setup).scriptId).replace(source, '');
  const calls = source.match(/(?<=(^|=>|[{;\n]|\bvoid|\bawait)\s*)[\w$.]+\(.*\)(?=\s*([;}\n]|$))/g) ?? [];
  return [`${String(ownValue(setup, 'name'))}()`, ...calls].some((call) => call !== '()' && rest.includes(call));
}

/** A guess, which chooses only the kind of worker. */
export function repeatsChangeToPackage(setup: unknown): boolean {
  if (typeof setup !== 'function' || isNative(setup)) return false;
  try {
    return (
      holdingInspector(() => isRepeated(setup)) && planOf([['setup', [setup]]], { roots: [setup] }).reachesPackages
    );
  } catch {
    // What cannot be captured can only be forked.
    return false;
  }
}
