// Describes the scopes of a fresh import's functions. The inspector gives copies of scopes, so two that look alike may
// be one, or two calls of one function. They count as one only on proof.

import { builtin, upsert } from '../../common/lazy';
import { isNative, ownValue } from '../../common/values';
import { isGenuine } from '../builtins/genuine';
import { type FunctionInternals, internalsOfAll, readVariable, type Scope } from '../inspect/internals';
import type { DescribedNode, DescribedScope, Token } from './description';
import { LargeScripts } from './large-scripts';

/** A variable that the fresh import adds to the top level of each CommonJS file, with an object of its own. */
export const FILE_MARK = '$$forkoffFile';

const BATCH = 32;
/** A smaller scope is cheap enough to read again for each function in it. */
const LARGE_SCOPE = 100;

interface Known {
  id: number;
  values: unknown[];
}

export class ScopeDescriber {
  readonly described: DescribedScope[] = [];
  /** By script, depth and names; a file's top level, by its mark. */
  private readonly known = new Map<unknown, Known[]>();
  private readonly scripts = new Set<string>();
  private readonly large = new LargeScripts();

  constructor(private readonly tokenFor: (value: unknown) => Token) {}

  addTo(functions: Map<object, DescribedNode>): void {
    let batch: object[] = [];
    const readBatch = (): void => {
      for (const [at, internals] of internalsOfAll(batch).entries())
        this.add(batch[at], internals, functions.get(batch[at]) as DescribedNode);
      batch = [];
    };
    for (const fn of functions.keys()) {
      if (this.large.hasAllScopesOf(fn)) continue;
      if (batch.push(fn) >= (this.large.isInUse ? 1 : BATCH)) readBatch();
    }
    readBatch();
  }

  private add(fn: object, { scopes, scriptId }: FunctionInternals, node: DescribedNode): void {
    const isNodes = !this.scripts.has(scriptId) && !scopes.some(isFileScope) && isGenuine(fn);
    if (isNodes) return;
    this.scripts.add(scriptId);
    // A scope that has only the mark is not there in other processes.
    const real = scopes.filter((scope) => !hasMark(scope) || Object.keys(scope.object).length > 1);
    node.scopes = real.toReversed().map((scope, depth) => this.idOf(scope, scriptId, depth));
    const chain = node.scopes.map((id) => this.described[id]);
    const size = chain.reduce((sum, { names }) => sum + names.length, 0);
    this.large.note(fn, scriptId, size, chain.at(-1)?.isShared && node.scopes.join());
  }

  private idOf(scope: Scope, scriptId: string, depth: number): number {
    const mark = scope.description === 'Module' ? scriptId : hasMark(scope) && scope.object[FILE_MARK];
    const file = this.known.get(mark);
    if (file) return file[0].id;
    // The variables of `Script` are the global ones.
    const all = scope.description === 'Script' ? [] : Object.getOwnPropertyNames(scope.object);
    const names = all.filter((name) => name !== FILE_MARK);
    const values = names.map((name) => readVariable(scope, name));
    const alike = upsert(this.known, mark || `${scriptId} ${depth} ${names.join()}`, () => []);
    // Missing an older one only makes the description longer.
    const found = alike.slice(-8).find((other) => other.values.every((value, at) => Object.is(value, values[at])));
    if (found) return found.id;
    const described: DescribedScope = { names, tokens: values.map(this.tokenFor) };
    if (mark || names.length === 0 || (names.length >= LARGE_SCOPE && holdsOwnFunction(scope, scriptId)))
      described.isShared = true;
    alike.push({ id: this.described.length, values });
    return this.described.push(described) - 1;
  }
}

function hasMark({ object, description }: Scope): boolean {
  return description !== 'Script' && Object.hasOwn(object, FILE_MARK);
}

function isFileScope(scope: Scope): boolean {
  return scope.description === 'Module' || hasMark(scope);
}

/** A function that is declared in a scope is new with each call, so all scopes that hold this one are the same. */
function holdsOwnFunction(scope: Scope, scriptId: string): boolean {
  const declared = Object.getOwnPropertyNames(scope.object).filter((name) => {
    const value = readVariable(scope, name);
    const isPlain = typeof value === 'function' && !builtin('util').types.isProxy(value);
    return isPlain && ownValue(value, 'name') === name && !isNative(value);
  });
  // The last are tried, since imports come first. Failing to find one costs only time.
  return declared.slice(-8).some((name) => {
    const fn = scope.object[name] as object;
    const [{ scopes, scriptId: home }] = internalsOfAll([fn]);
    return home === scriptId && scopes[0]?.description === scope.description && readVariable(scopes[0], name) === fn;
  });
}
