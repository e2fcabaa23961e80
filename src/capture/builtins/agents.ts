// Monitoring agents wrap built-ins to watch their calls. Such a wrapper reports to its own process, so it stays there,
// and a worker has the built-in: plain, or wrapped by the agent that it has preloaded.

import { debug } from '../../common/debug';
import { isNative, isProxy, ownValue, sourceOf } from '../../common/values';
import { internalsOf, proxyParts } from '../../inspect/internals';
import { listedScript } from '../inspect/scripts';
import { packageName, packageRoot } from '../modules/ownership';

const PASSES_ON = /\.(apply|call)\(/;

/** The functions that `fn` keeps in properties of its own. */
function functionsHeldBy(fn: object): object[] {
  return Reflect.ownKeys(fn).flatMap((key) => {
    const value = ownValue(fn, key);
    return typeof value === 'function' && value !== fn ? [value] : [];
  });
}

/** Whether `fn` is a package's function that keeps an `isOriginal` one, and passes calls on. A test's stub does not do both. */
export function isAgentWrapper(fn: object, isOriginal: (held: object) => boolean): boolean {
  const [target, handler] = isProxy(fn) ? proxyParts(fn) : [];
  const held = handler ? [target as object] : functionsHeldBy(fn);
  const code = handler ? ownValue(handler, 'apply') : fn;
  if (held.length === 0 || typeof code !== 'function' || isNative(code) || !PASSES_ON.test(sourceOf(code)))
    return false;
  const { file = '' } = listedScript(internalsOf(code).scriptId);
  if (!packageRoot(file) || !held.some(isOriginal)) return false;
  debug?.('%s has wrapped a built-in, which workers have as Node does', packageName(file));
  return true;
}
