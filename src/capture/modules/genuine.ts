// Tells the runtime's own functions from those that a program has put in their place.
import { builtin, once, upsert } from '../../common/lazy';
import { loadedNodeModules, loadList } from '../../common/node-modules';
import { isBound, isNative, sourceOf } from '../../common/values';
import { boundParts, internalsOf } from '../inspect/internals';
import { listedScript } from '../inspect/scripts';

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

const bootstrapFiles = once(() =>
  Object.keys(nodeSources()).filter((name) => /^internal\/(bootstrap|per_context)\//.test(name)),
);

function nodeFiles(): string[] {
  const sources = nodeSources();
  return [...loadedNodeModules(), ...bootstrapFiles()].flatMap((name) => sources[name] ?? []);
}

let classNames = { names: new Set<string>(), files: 0 };

/** Whether Node has a class or a constructor function of this name. Far quicker than `standsInNode`. */
export function isNamedInNode(name: string): boolean {
  const { length } = loadList();
  if (length !== classNames.files) {
    const names = nodeFiles().flatMap((text) => text.match(/(?<=^(?:class|function) )_?[A-Z]\w*/gm) ?? []);
    classNames = { names: new Set(names), files: length };
  }
  return classNames.names.has(name);
}

/** Whether the text of `fn` stands in Node's source. */
export function standsInNode(fn: object): boolean {
  const source = sourceOf(fn);
  const holds = (text: string): boolean =>
    text.includes(source) && (source.length >= TELLING_LENGTH || isAtItsLine(fn, source, text));
  if (holds(lastHit)) return true;
  const hit = nodeFiles().find(holds);
  lastHit = hit ?? lastHit;
  return hit !== undefined;
}

function isAtItsLine(fn: object, source: string, text: string): boolean {
  const { line } = internalsOf(fn);
  return text.split('\n', line + 1)[line]?.includes(source.split('\n', 1)[0]) === true;
}

function judge(fn: object): boolean {
  if (builtin('util').types.isProxy(fn)) return false;
  try {
    if (isBound(fn)) return isGenuine(boundParts(fn)?.[0] ?? Object);
    if (isNative(fn)) return true;
    return bootstrapFiles().length > 0
      ? standsInNode(fn)
      : listedScript(internalsOf(fn).scriptId).url.startsWith('node:');
  } catch {
    // Without an inspector there is no telling.
    return true;
  }
}

export function isGenuine(fn: object): boolean {
  return upsert(verdicts, fn, () => judge(fn));
}
