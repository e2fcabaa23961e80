// Makes a true instance of a class that forkoff did not rebuild. Only its constructor can add its private
// members, so this is done only when running the constructor once more changes nothing else.

import type { Debugger } from 'node:inspector';
import { builtin, upsert } from '../../common/lazy';
import { isNative, sourceOf } from '../../common/values';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { listScripts } from '../inspect/scripts';
import { inspector } from '../inspect/session';
import { indexBuiltins } from '../modules/builtins';
import { externals } from '../modules/externals';
import { LANGUAGE_GLOBALS } from '../modules/global-names';
import { locate } from '../modules/locate';
import { type Class, chainFrom } from '../prototypes';
import { accessSource } from '../syntax/class-facts';
import { factsOf } from '../syntax/facts';
import { type Access, accessTo, hasInstancePrivates, privateFacts } from './access';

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
function onlyReads(fn: object, ranges: [number, number][]): boolean {
  const facts = factsOf(sourceOf(fn));
  const { scopes } = internalsOf(fn);
  // A package's counters and caches are its own affair, and no result depends on how often they were touched.
  const mayKeepBooks = locate(fn, false).home === 'package';
  return [...facts.variables].every(([name, usage]) => {
    const sites = usage.sites.filter(({ start }) => ranges.some(([from, to]) => from <= start && start < to));
    if (sites.length === 0) return true;
    const scope = findScope(scopes, name);
    if (usage.assigned) return mayKeepBooks;
    if (!scope) return LANGUAGE_GLOBALS.has(name) || /^(Buffer|URL)$/.test(name) || (mayKeepBooks && !ACTS.test(name));
    const value = readVariable(scope, name);
    if (typeof value === 'function' && !isHarmless(value)) return false;
    if (mayKeepBooks) return !isSystemModule(value);
    return usage.touches.every(({ method }) => method !== undefined && READS.test(method));
  });
}

function isHarmless(fn: object): boolean {
  return upsert(harmless, fn, () => {
    harmless.set(fn, true);
    if (isNative(fn)) return LANGUAGE_GLOBALS.has((fn as Class).name) || fn === Function.prototype;
    const { home } = locate(fn, false);
    if (home === 'builtin') return !isSystemModule(fn);
    const source = sourceOf(fn);
    const facts = factsOf(source).class;
    if (!facts) return onlyReads(fn, [[0, source.length]]);
    const ranges = [...facts.construction];
    const pending = new Set(facts.members);
    for (const range of ranges) {
      const text = source.slice(...range);
      // Through its own name or `constructor`, a class reaches its static state.
      const isOwn = home === 'own';
      if (isOwn && /new\.target\.(?!name)|\.constructor\.(?!name)/.test(text)) return false;
      if (isOwn && facts.name && new RegExp(`\\b${facts.name.replaceAll('$', '\\$')}\\.(?!prototype)`).test(text))
        return false;
      for (const member of pending) {
        if (!text.includes(`.${member.key}`)) continue;
        pending.delete(member);
        ranges.push([member.start, member.start + member.source.length]);
      }
    }
    return onlyReads(fn, ranges) && isHarmless(Object.getPrototypeOf(fn));
  });
}

/** A breakpoint's condition is evaluated inside the class, where its private names can be used. It never pauses. */
function constructAndLearn(maker: Class, args: unknown[], unknown: object[]): object {
  const session = inspector();
  listScripts();
  const learnt: Access['accessors'][] = [];
  session.box.learnt = learnt;
  return session.withBox((box) => {
    const breakpoints = unknown.map((each, at) => {
      const condition = `(${box}.learnt[${at}]=${accessSource(privateFacts(each)?.privates ?? [])},false)`;
      const params = { objectId: session.idOf(each), condition };
      return session.post<Debugger.SetBreakpointReturnType>('Debugger.setBreakpointOnFunctionCall', params);
    });
    try {
      return new maker(...args);
    } finally {
      for (const { breakpointId } of breakpoints) session.post('Debugger.removeBreakpoint', { breakpointId });
      learnt.forEach((accessors, at) => {
        accessTo.set(unknown[at], { accessors, rebuilt: false });
      });
    }
  });
}

/** A blank instance whose private members can be written, if one can be had. `hints` are values it may accept. */
export function constructOriginal(maker: Class, hints: unknown[]): object | undefined {
  if (!isHarmless(maker)) return undefined;
  const classes = chainFrom(maker).filter(hasInstancePrivates);
  for (const args of [hints, [], [{}], [[]], [1], ['']]) {
    const unknown = classes.filter((each) => !accessTo.has(each));
    try {
      const made = unknown.length > 0 ? constructAndLearn(maker, args, unknown) : new maker(...args);
      const isWritable = Reflect.ownKeys(made).every((key) => Object.getOwnPropertyDescriptor(made, key)?.configurable);
      const isUsable = isWritable && Object.isExtensible(made) && Object.getPrototypeOf(made) === maker.prototype;
      return isUsable && classes.every((each) => accessTo.has(each)) ? made : undefined;
    } catch {
      // The constructor did not like these arguments.
    }
  }
  return undefined;
}
