// Tells the runtime's own functions from those that a program has put in their place.
import { builtin, once, upsert } from '../../common/lazy';
import { isBound, isNative, sourceOf } from '../../common/values';
import { boundParts, internalsOf } from '../inspect/internals';
import { listedScript, nearbyScript } from '../inspect/scripts';

const verdicts = new WeakMap<object, boolean>();
/** A shorter source may stand in Node's by chance. */
const TELLING_LENGTH = 48;
let lastHit = '';

/** Asking the debugger is the sure way, but turning it on costs 25 ms or more. */
const nodeSources = once((): Record<string, string> => {
  try {
    const { binding } = process as unknown as { binding(name: string): Record<string, string> };
    // Under --pending-deprecation it is wrapped, and would print a warning.
    return binding.name === 'binding' ? binding('natives') : {};
  } catch {
    return {};
  }
});

/** Such as `fs` and `internal/url`. */
export function loadedNodeModules(): string[] {
  const { moduleLoadList } = process as unknown as { moduleLoadList: string[] };
  return moduleLoadList.flatMap((entry) => (entry.startsWith('NativeModule ') ? entry.slice(13) : []));
}

function standsInNode(source: string): boolean {
  const sources = nodeSources();
  if (source.length < TELLING_LENGTH) return false;
  if (sources[lastHit]?.includes(source)) return true;
  lastHit = loadedNodeModules().find((name) => sources[name]?.includes(source)) ?? '';
  return lastHit !== '';
}

function judge(fn: object): boolean {
  if (builtin('util').types.isProxy(fn)) return false;
  try {
    if (isBound(fn)) return isGenuine(boundParts(fn)?.[0] ?? Object);
    if (isNative(fn) || standsInNode(sourceOf(fn))) return true;
    const { scriptId } = internalsOf(fn);
    return (nearbyScript(scriptId) ?? listedScript(scriptId)).url.startsWith('node:');
  } catch {
    // Without an inspector there is no telling.
    return true;
  }
}

export function isGenuine(fn: object): boolean {
  return upsert(verdicts, fn, () => judge(fn));
}
