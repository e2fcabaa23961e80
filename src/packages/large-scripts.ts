// A compiler has thousands of functions in one scope of thousands of variables, and the inspector copies that scope for
// each function. Once that has cost more than parsing would, the syntax tree shows which functions need not be read.

import type { AnyNode } from 'acorn';
import { builtin, once, upsert } from '../common/lazy';
import { isProxy } from '../common/values';
import { liveFunctions } from '../inspect/internals';
import { forEachChild, isFunction } from '../syntax/nodes';
import { parseScript } from '../syntax/parse';

/** How many variables the inspector copies in the time that a parse takes. */
const VARIABLES_BEFORE_PARSING = 500_000;
/** With fewer variables in all its scopes, a function is cheap to read, here and in the caller. */
export const COSTLY_CHAIN = 500;
const MAKES_SCOPE = /^(BlockStatement|For\w*Statement|SwitchStatement|CatchClause|Class\w+n|StaticBlock)$/;

interface Natives {
  scriptId(fn: object): number;
  source(fn: object): string;
  position(fn: object): number;
}

/** From V8's src/runtime/runtime-function.cc. Without them every function is read, which takes longer. */
const natives = once((): Natives | undefined => {
  try {
    builtin('v8').setFlagsFromString('--allow-natives-syntax');
    return builtin('vm').runInThisContext(`({ scriptId: (f) => %FunctionGetScriptId(f),
      source: (f) => %FunctionGetScriptSource(f), position: (f) => %FunctionGetScriptSourcePosition(f) })`);
  } catch {
    return undefined;
  }
});

/** A function or a block that has functions directly in it. */
interface Home {
  /** How many of its runs are still alive: the most copies that there are of one of those functions. */
  runs: number;
  /** The chains of scopes that have been found for it. */
  found: Set<string>;
}

/** Gives the home of the function that V8 says is at a position. */
function homesIn(source: string): (position: number) => Home | undefined {
  const heads: { start: number; end: number; home: Home }[] = [];
  const visit = (node: AnyNode, home: Home): void => {
    const hasHead = isFunction(node) || /^Class\w+n$/.test(node.type);
    if (hasHead) heads.push({ start: node.start, end: (node as { body: AnyNode }).body.start, home });
    const inner = hasHead || MAKES_SCOPE.test(node.type) ? { runs: 0, found: new Set<string>() } : home;
    forEachChild(node, (child) => visit(child, inner));
  };
  const program = parseScript(source, false) ?? parseScript(source, true);
  if (program) visit(program, { runs: 0, found: new Set() });
  heads.sort((a, b) => a.start - b.start);
  return (position) => {
    let [low, high] = [0, heads.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (heads[middle].start <= position) low = middle;
      else high = middle;
    }
    return heads[low]?.start <= position && position < heads[low].end ? heads[low].home : undefined;
  };
}

export class LargeScripts {
  private readonly copied = new Map<string, number>();
  private readonly homes = new Map<object, Home | undefined>();
  private readonly functions = once(() => liveFunctions().filter((fn) => !isProxy(fn)));

  get isInUse(): boolean {
    return this.homes.size > 0;
  }

  hasAllScopesOf(fn: object): boolean {
    const home = this.homes.get(fn);
    return home !== undefined && home.found.size >= home.runs;
  }

  /** `fn` has been read, with `size` variables. `chain` names its scopes, if it is known which they are. */
  note(fn: object, scriptId: string, size: number, chain: string | undefined): void {
    if (size < COSTLY_CHAIN) return;
    const before = this.copied.get(scriptId) ?? 0;
    this.copied.set(scriptId, before + size);
    if (before <= VARIABLES_BEFORE_PARSING && before + size > VARIABLES_BEFORE_PARSING) this.parse(fn);
    if (chain) this.homes.get(fn)?.found.add(chain);
  }

  private parse(sample: object): void {
    const v8 = natives();
    if (!v8) return;
    const [id, homeAt] = [v8.scriptId(sample), homesIn(v8.source(sample))];
    const copies = new Map<number, { count: number }>();
    for (const fn of this.functions().filter((each) => v8.scriptId(each) === id)) {
      const position = v8.position(fn);
      const home = homeAt(position);
      if (home) home.runs = Math.max(home.runs, ++upsert(copies, position, () => ({ count: 0 })).count);
      this.homes.set(fn, home);
    }
  }
}
