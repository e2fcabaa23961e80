// Tells the runtime's own functions from those that a program has put in their place.

import { builtin, once, upsert } from '../../common/lazy';
import { loadedNodeModules, loadList } from '../../common/node-modules';
import { isBound, isNative, isProxy, ownValue, sourceOf } from '../../common/values';
import { wrappedBuiltins } from '../../common/wrappers';
import { boundParts, internalsOf } from '../../inspect/internals';
import { listedScript } from '../inspect/scripts';
import { isAgentWrapper } from './agents';

const verdicts = new WeakMap<object, boolean>();
/** A shorter source may stand in Node's by chance. */
const TELLING_LENGTH = 48;
/** The files in which functions have been found, the latest first: the next is most likely in one of them. */
let hits: string[] = [];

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

function isNamedInNode(name: string): boolean {
  const { length } = loadList();
  if (length !== classNames.files) {
    const names = nodeFiles().flatMap((text) => text.match(/(?<=^(?:class|function) )_?[A-Z]\w*/gm) ?? []);
    classNames = { names: new Set(names), files: length };
  }
  return classNames.names.has(name);
}

/** By its script's URL, since a package may hold a copy of Node's source. The name spares most classes the look. */
export function isNodeClass(maker: object): boolean {
  return isNamedInNode(String(ownValue(maker, 'name'))) && hasNodeUrl(maker);
}

/** A Node that was built without a start-up snapshot does not list the scripts that ran before its inspector. */
function hasNodeUrl(fn: object): boolean {
  const { url, startLine } = listedScript(internalsOf(fn).scriptId);
  return url.startsWith('node:') || (startLine === undefined && !url && standsInNode(fn));
}

/** Whether the text of `fn` stands in Node's source. The module named `home` is searched early. */
function standsInNode(fn: object, home = ''): boolean {
  const source = sourceOf(fn);
  const holds = (text: string | undefined): boolean =>
    text?.includes(source) === true && (source.length >= TELLING_LENGTH || isAtItsLine(fn, source, text));
  if (holds(hits[0]) || holds(nodeSources()[home])) return true;
  const hit = hits.slice(1).find(holds) ?? nodeFiles().find((text) => !hits.includes(text) && holds(text));
  if (hit) hits = [hit, ...hits.filter((text) => text !== hit)];
  return hit !== undefined;
}

function isAtItsLine(fn: object, source: string, text: string): boolean {
  const { line } = internalsOf(fn);
  return text.split('\n', line + 1)[line]?.includes(source.split('\n', 1)[0]) === true;
}

/** The preloaded scripts that have taken over the loading of modules, as Plug'n'Play's does. Each worker runs them too. */
export const runtimeScripts = once((): string[] => {
  const flags = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`;
  const { _load, _findPath } = builtin('module') as unknown as Record<string, object>;
  const hooks = /(^|\s)(-r|--require)\b/.test(flags) ? [_load, _findPath] : [];
  const scripts = hooks
    .filter((hook) => !isNative(hook) && !standsInNode(hook))
    .map((hook) => listedScript(internalsOf(hook).scriptId));
  return scripts.filter(({ file }) => file && flags.includes(builtin('path').basename(file))).map(({ id }) => id);
});

function judge(fn: object, home?: string): boolean {
  const isOriginal = (held: object): boolean => !isBound(held) && isGenuine(held, home);
  try {
    if (isProxy(fn)) return isAgentWrapper(fn, isOriginal);
    if (isBound(fn)) return isGenuine(boundParts(fn)?.[0] ?? Object);
    if (isNative(fn)) return true;
    if (runtimeScripts().length > 0 && runtimeScripts().includes(internalsOf(fn).scriptId)) return true;
    if (bootstrapFiles().length > 0 ? standsInNode(fn, home) : hasNodeUrl(fn)) return true;
    // What it holds may lead back to it.
    verdicts.set(fn, false);
    return isAgentWrapper(fn, isOriginal);
  } catch {
    // Without an inspector there is no telling.
    return true;
  }
}

export function isGenuine(fn: object, home?: string): boolean {
  return wrappedBuiltins.has(fn) || upsert(verdicts, fn, () => judge(fn, home));
}
