// One function that is being carried by value.

import { linksOf, type ValuePath, type VariableStep } from '../../codec/value-path';
import { type AnyFunction, sourceOf } from '../../common/values';
import { type FunctionInternals, rememberedInternalsOf, type Scope } from '../../inspect/internals';
import type { SourcePosition } from '../compile/stacks';
import type { Script } from '../inspect/scripts';
import type { FunctionOrigin } from '../modules/locate';
import { packageName } from '../modules/ownership';
import type { ClassFacts } from '../source/class-facts';
import { type Facts, factsOf } from '../source/facts';
import { ARGUMENTS, IMPORT, THIS } from '../source/names';
import type { Usage } from '../source/usage';
import { positionIn, whereIs } from '../source/where';

export interface Variable {
  name: string;
  value: unknown;
  /** Absent for what stands for `this`, `import` and the like. */
  scope?: Scope;
}

const WRITTEN_AS = new Map([
  [THIS, 'this'],
  [ARGUMENTS, 'arguments'],
  [IMPORT, 'import()'],
]);

export class FunctionRecord {
  readonly internals: FunctionInternals;
  readonly script: Script;
  readonly facts: Facts;
  readonly isOwn: boolean;
  readonly variables: Variable[] = [];
  /** The variables that are shared and assigned, each with the number of its cell. */
  readonly cells = new Map<string, number>();
  /** The variables that something outside this segment may yet assign. */
  readonly open = new Set<string>();

  constructor(
    readonly fn: AnyFunction,
    { home, script, internals }: FunctionOrigin,
    readonly valuePath: ValuePath | undefined,
  ) {
    this.internals = internals ?? rememberedInternalsOf(fn);
    this.script = script as Script;
    this.isOwn = home === 'own';
    this.facts = factsOf(sourceOf(fn));
  }

  /** Whether only a change to a package leads to it. */
  get isChange(): boolean {
    return linksOf(this.valuePath)[0]?.variableStep?.isChange === true;
  }

  /** As the source writes them. */
  get namedVariables(): [name: string, value: unknown][] {
    return this.variables.map(({ name, value }) => [WRITTEN_AS.get(name) ?? name, value]);
  }

  stepTo(name: string, usedBy: string | undefined): VariableStep {
    const usage = this.facts.variables.get(name);
    return {
      variable: WRITTEN_AS.get(name) ?? name,
      usedBy,
      where: () => usage && whereIs(this.place, positionIn(this.facts.source, usage.sites[0].start)),
      inside: this.isOwn ? undefined : packageName(this.script.file ?? ''),
      via: this.facts.class && usage ? () => this.membersUsing(usage) : undefined,
      isPassedOn: usage?.members === undefined,
    };
  }

  /** What stands outside every method belongs to the constructor, which code calls by the class's name. */
  private membersUsing({ sites }: Usage): string[] {
    const { members, name = '' } = this.facts.class as ClassFacts;
    return sites.map(({ start }) => {
      const member = members.find((each) => each.start <= start && start < each.start + each.source.length);
      return member ? member.key.replace(/^\$\$\d+$/, '') : name;
    });
  }

  /** Where the function's source starts. */
  get place(): SourcePosition {
    const before = this.facts.source.slice(0, this.facts.anchor);
    const breaks = before.split('\n').length - 1;
    const { line, column } = this.internals;
    return { url: this.script.url, line: line - breaks, column: breaks > 0 ? 0 : column - before.length };
  }
}
