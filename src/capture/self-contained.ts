// An arrow that mentions nothing from outside needs neither a parser nor a graph, only its source. Finding that
// out costs a fraction of a full capture, which matters most at a cold start.

import { type AnyFunction, isNative, isProxy, ownValue, sourceOf, wordsIn } from '../common/values';
import { type FunctionInternals, findScope, internalsOf } from '../inspect/internals';
import { releaseInspector } from '../inspect/session';
import { globalStubs, isUserGlobal } from './builtins/stubs';
import { nearbyScript, UNNAMED_SCRIPT } from './inspect/scripts';
import { hasMappingHook } from './inspect/stack-hook';
import { factsOf } from './source/facts';
import { MAY_DEPEND_ON_MODE } from './strict-mode';

const SIMPLE_ARROW = /^(async\s*)?(\([\w\s,$]*\)|[\w$]+)\s*=>/;
const MAY_READ_STACK = /\b(catch|stack|trace|console)\b/;
const NEEDS_PARSING = /\b(this|super|import|arguments|eval|target|globalThis|global|fetch)\b|[#\\\u0080-\uffff]/;

export interface ArrowScript {
  text: string;
  url: string;
  line: number;
  column: number;
}

/** Whether `fn` would see the array, which `map` passes as a third argument. */
export function takesThird(fn: AnyFunction): boolean {
  if (isProxy(fn)) return true;
  const source = sourceOf(fn);
  if (fn.length > 2 || isNative(fn) || SIMPLE_ARROW.test(source)) return fn.length > 2;
  try {
    return factsOf(source).takesThird;
  } catch {
    // Capturing it reports the cause.
    return false;
  }
}

function scriptFor(
  fn: AnyFunction,
  source: string,
  { scopes, scriptId, line, column }: FunctionInternals,
): ArrowScript | undefined {
  const isStrict = scopes.some(({ description }) => description === 'Module');
  if (!isStrict && MAY_DEPEND_ON_MODE.test(source)) return undefined;
  const words = new Set(wordsIn(source));
  for (const word of words) if (findScope(scopes, word) || isUserGlobal(word)) return undefined;
  // A computed name may lead to any member.
  if (globalStubs((word) => words.has(word), /[\w$)\].]\s*\[/.test(source)).some(({ fn, key }) => fn || words.has(key)))
    return undefined;
  const name = JSON.stringify(String(ownValue(fn, 'name')));
  const before = `${isStrict ? '"use strict";' : ''}({[${name}]:`;
  // Where the URL would cost the debugger, it is looked up only if a stack trace comes back.
  // That goes for a source map too, unless the function may read a stack itself.
  const mayBeMapped = process.sourceMapsEnabled || hasMappingHook();
  if (mayBeMapped && MAY_READ_STACK.test(source)) return undefined;
  const url = (mayBeMapped ? undefined : nearbyScript(scriptId)?.url) ?? UNNAMED_SCRIPT + scriptId;
  return { text: `${before}${source}\n})[${name}]`, url, line, column: column - before.length };
}

/** A script that gives `fn` again, if nothing else is needed for that. */
export function selfContained(fn: unknown): ArrowScript | undefined {
  if (typeof fn !== 'function' || isProxy(fn) || Reflect.ownKeys(fn).length !== 2) return undefined;
  const source = sourceOf(fn);
  if (!SIMPLE_ARROW.test(source) || NEEDS_PARSING.test(source)) return undefined;
  try {
    return scriptFor(fn as AnyFunction, source, internalsOf(fn));
  } catch {
    // The full capture reports the cause.
    return undefined;
  } finally {
    releaseInspector();
  }
}
