// One function that is being carried by value.

import { type AnyFunction, sourceOf } from '../../common/values';
import type { Place } from '../compile/stacks';
import { type FunctionInternals, internalsOf, type Scope } from '../inspect/internals';
import type { Script } from '../inspect/scripts';
import type { Whereabouts } from '../modules/locate';
import { type Facts, factsOf } from '../syntax/facts';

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
    this.facts = factsOf(sourceOf(fn));
  }

  /** Where the function's source starts. */
  get place(): Place {
    const before = this.facts.source.slice(0, this.facts.anchor);
    const breaks = before.split('\n').length - 1;
    const { line, column } = this.internals;
    return { url: this.script.url, line: line - breaks, column: breaks > 0 ? 0 : column - before.length };
  }
}
