// Describes the scopes of a fresh import's functions. The inspector gives copies of scopes, so two that look alike may
// be one, or two calls of one function. They count as one only on proof.

import { isGenuine } from '../capture/builtins/genuine';
import { upsert } from '../common/lazy';
import { isNative, isProxy, ownValue } from '../common/values';
import { type FunctionInternals, internalsOfAll, readVariable, type Scope } from '../inspect/internals';
import type { DescribedNode, DescribedScope, Token } from './description';
import { COSTLY_CHAIN, LargeScripts } from './large-scripts';

/** A variable that the fresh import adds to the top level of each CommonJS file, with an object of its own. */
export const FILE_MARK = '$$forkoffFile';

const BATCH = 32;
/** Looking for a proof costs as much as reading this many functions. */
const SEEN_BEFORE_PROOF = 3;

interface Known {
  id: number;
  values: unknown[];
  seen: number;
}

export class ScopeDescriber {
  readonly described: DescribedScope[] = [];
  /** By script, depth and names. */
  private readonly known = new Map<string, Known[]>();
  /** By script and depth: a variable and its value, which only one scope has. */
  private readonly proofs = new Map<string, [name: string, value: unknown, id: number][]>();
  private readonly modules = new Map<string, number>();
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
    node.scopes = [];
    let size = 0;
    for (const [depth, scope] of scopes.toReversed().entries()) {
      const id = this.idOf(scope, scriptId, depth, size);
      size += this.described[id].names.length;
      // A scope that has only the mark is not there in other processes.
      if (!hasMark(scope) || this.described[id].names.length > 0) node.scopes.push(id);
    }
    const isKnown = this.described[node.scopes.at(-1) ?? -1]?.isShared;
    this.large.note(fn, scriptId, size, isKnown && node.scopes.join());
  }

  /** `outerSize` counts the variables of the scopes around it. */
  private idOf(scope: Scope, scriptId: string, depth: number, outerSize: number): number {
    if (scope.description === 'Module') return upsert(this.modules, scriptId, () => this.describe(scope, true));
    const proofs = upsert(this.proofs, `${scriptId} ${depth}`, () => []);
    const proved = proofs.slice(-8).find(([name, value]) => readVariable(scope, name) === value);
    if (proved) return proved[2];
    if (hasMark(scope)) {
      proofs.push([FILE_MARK, scope.object[FILE_MARK], this.describe(scope, true)]);
      return this.described.length - 1;
    }
    const names = namesOf(scope);
    const values = names.map((name) => readVariable(scope, name));
    const alike = upsert(this.known, `${scriptId} ${depth} ${names.join()}`, () => []);
    // Missing an older one only makes the description longer.
    let found = alike.slice(-8).find((other) => other.values.every((value, at) => Object.is(value, values[at])));
    if (!found) {
      found = { id: this.describe(scope, names.length === 0), values, seen: 0 };
      alike.push(found);
    }
    const proof = ++found.seen === SEEN_BEFORE_PROOF ? ownFunctionIn(scope, scriptId) : undefined;
    if (proof) {
      proofs.push([proof, scope.object[proof], found.id]);
      Object.assign(this.described[found.id], {
        proof,
        isShared: outerSize + names.length >= COSTLY_CHAIN || undefined,
      });
    }
    return found.id;
  }

  private describe(scope: Scope, isShared: boolean): number {
    const names = namesOf(scope);
    const tokens = names.map((name) => this.tokenFor(readVariable(scope, name)));
    return this.described.push({ names, tokens, isShared: isShared || undefined }) - 1;
  }
}

/** The variables of `Script` are the global ones. */
function namesOf({ object, description }: Scope): string[] {
  return description === 'Script' ? [] : Object.getOwnPropertyNames(object).filter((name) => name !== FILE_MARK);
}

function hasMark({ object, description }: Scope): boolean {
  return description !== 'Script' && Object.hasOwn(object, FILE_MARK);
}

function isFileScope(scope: Scope): boolean {
  return scope.description === 'Module' || hasMark(scope);
}

/** A variable that holds a function which was declared in this scope. */
function ownFunctionIn(scope: Scope, scriptId: string): string | undefined {
  const declared = Object.getOwnPropertyNames(scope.object).filter((name) => {
    const value = readVariable(scope, name);
    const isPlain = typeof value === 'function' && !isProxy(value);
    return isPlain && ownValue(value, 'name') === name && !isNative(value);
  });
  // The last are tried, since imports come first. Failing to find one costs only time.
  return declared.slice(-3).find((name) => {
    const fn = scope.object[name] as object;
    const [{ scopes, scriptId: home }] = internalsOfAll([fn]);
    return home === scriptId && scopes[0]?.description === scope.description && readVariable(scopes[0], name) === fn;
  });
}
