// One function that is being carried by value.
import { builtin } from '../../common/lazy';
import { type AnyFunction, isNative, sourceOf } from '../../common/values';
import { type FunctionInternals, findScope, internalsOf, type Scope } from '../inspect/internals';
import type { Script } from '../inspect/scripts';
import type { Whereabouts } from '../modules/locate';
import { emptyFacts, type Facts, factsOf } from '../syntax/facts';
import { isUserGlobal } from './globals';
import type { Place } from './units';

export interface Variable {
  name: string;
  value: unknown;
  /** Absent for what stands for `this`, `import` and the like. */
  scope?: Scope;
}

export class FunctionRecord {
  readonly internals: FunctionInternals;
  readonly script: Script;
  readonly facts: Facts;
  readonly isOwn: boolean;
  readonly variables: Variable[] = [];
  /** The variables that are shared and assigned, each with the number of its cell. */
  readonly cells = new Map<string, number>();

  constructor(
    readonly fn: AnyFunction,
    { home, script, internals }: Whereabouts,
  ) {
    this.internals = internals ?? internalsOf(fn);
    this.script = script as Script;
    this.isOwn = home === 'own';
    const source = sourceOf(fn);
    this.facts = selfContained(source, this.internals.scopes) ?? factsOf(source);
  }

  /** Where the function's source starts. */
  get place(): Place {
    const before = this.facts.source.slice(0, this.facts.anchor);
    const breaks = before.split('\n').length - 1;
    const { line, column } = this.internals;
    return { url: this.script.url, line: line - breaks, column: breaks > 0 ? 0 : column - before.length };
  }
}

/** Whether `fn` would see the array, which `map` passes as a third argument. */
export function takesThird(fn: AnyFunction): boolean {
  if (builtin('util').types.isProxy(fn)) return true;
  const source = sourceOf(fn);
  if (fn.length > 2 || isNative(fn) || SIMPLE_ARROW.test(source)) return fn.length > 2;
  try {
    return factsOf(source).takesThird;
  } catch {
    // Capturing it reports the cause.
    return false;
  }
}

const SIMPLE_ARROW = /^(async\s*)?(\([\w\s,$]*\)|[\w$]+)\s*=>/;
const NEEDS_PARSING = /\b(this|super|import|arguments|eval|target|globalThis|global|fetch)\b|[#\\\u0080-\uffff]/;

/** An arrow that mentions nothing from outside needs no parser, which saves 25 ms of a cold start. */
function selfContained(source: string, scopes: Scope[]): Facts | undefined {
  if (!SIMPLE_ARROW.test(source) || NEEDS_PARSING.test(source)) return undefined;
  const words = new Set(source.match(/[A-Za-z_$][\w$]*/g));
  for (const word of words) if (findScope(scopes, word) || isUserGlobal(word)) return undefined;
  return emptyFacts(source, 'arrow');
}
