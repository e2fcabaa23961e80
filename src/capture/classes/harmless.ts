// Judges from its source whether a constructor can run once more, and change nothing but the new object.

import { builtin, upsert } from '../../common/lazy';
import { isNative, sourceOf } from '../../common/values';
import type { Class } from '../../objects/prototypes';
import { indexBuiltins } from '../builtins/catalog';
import { LANGUAGE_GLOBALS } from '../builtins/global-names';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { externals } from '../modules/externals';
import { locate } from '../modules/locate';
import type { ClassFacts, Range } from '../source/class-facts';
import { factsOf } from '../source/facts';

const harmless = new WeakMap<object, boolean>();
const READS = /^(has|get|includes|test|indexOf|at|slice)$/;
const ACTS = /^(setInterval|setTimeout|setImmediate|fetch|require|WebSocket)$/;

function isSystemModule(value: unknown): boolean {
  indexBuiltins();
  const origin = externals.get(value)?.origin;
  return (
    builtin('util').types.isModuleNamespaceObject(value) ||
    (typeof origin === 'string' && /^node:(?!path|util|url|buffer|events)/.test(origin))
  );
}

/** Whether the parts of `fn` within `ranges` use nothing outside but the language, constants and other such functions. */
function onlyReads(fn: object, ranges: Range[], mayAssign = false): boolean {
  const facts = factsOf(sourceOf(fn));
  const { scopes } = internalsOf(fn);
  // A package's counters and caches are its own affair, and no result depends on how often they were touched.
  const mayKeepBooks = locate(fn).home === 'package';
  return [...facts.variables].every(([name, usage]) => {
    const sites = usage.sites.filter(({ start }) => ranges.some(([from, to]) => from <= start && start < to));
    if (sites.length === 0) return true;
    const scope = findScope(scopes, name);
    if (usage.assigned) return mayKeepBooks || (mayAssign && scope !== undefined);
    if (!scope) return LANGUAGE_GLOBALS.has(name) || /^(Buffer|URL)$/.test(name) || (mayKeepBooks && !ACTS.test(name));
    const value = readVariable(scope, name);
    if (typeof value === 'function' && !isHarmless(value)) return false;
    if (mayKeepBooks) return !isSystemModule(value);
    return usage.touches.every(({ method }) => method !== undefined && READS.test(method));
  });
}

/** Whether running `parts` of a class, and the members that they name, changes nothing else. */
export function arePartsHarmless(maker: object, parts: Range[], mayCount = false): boolean {
  const source = sourceOf(maker);
  const facts = factsOf(source).class as ClassFacts;
  const isOwn = locate(maker).home === 'own';
  const ranges = [...parts];
  const pending = new Set(facts.members);
  for (const range of ranges) {
    const text = source.slice(...range);
    // Through its own name or `constructor`, a class reaches its static state.
    if (isOwn && /new\.target\.(?!name)|\.constructor\.(?!name)/.test(text)) return false;
    const calls = mayCount ? '[#\\w$]+\\s*[.[(]' : '';
    if (isOwn && facts.name && new RegExp(`\\b${facts.name.replaceAll('$', '\\$')}\\.(?!prototype)${calls}`).test(text))
      return false;
    for (const member of pending) {
      if (!text.includes(`.${member.key}`)) continue;
      pending.delete(member);
      ranges.push([member.start, member.start + member.source.length]);
    }
  }
  return onlyReads(maker, ranges, mayCount);
}

export function isHarmless(fn: object): boolean {
  return upsert(harmless, fn, () => {
    harmless.set(fn, true);
    if (isNative(fn)) return LANGUAGE_GLOBALS.has((fn as Class).name) || fn === Function.prototype;
    if (locate(fn).home === 'builtin') return !isSystemModule(fn) || fn === builtin('crypto').randomUUID;
    const source = sourceOf(fn);
    const facts = factsOf(source).class;
    if (!facts) return onlyReads(fn, [[0, source.length]]);
    const parts = [...facts.initializers, ...(facts.maker ? [facts.maker.range] : [])];
    return arePartsHarmless(fn, parts) && isHarmless(Object.getPrototypeOf(fn));
  });
}
