// One comparison of some packages with a fresh import: what has an address, and what must be carried.

import { variableOf } from '../capture/inspect/variable';
import { changedInputOf } from '../capture/modules/loaded';
import { installedRoot } from '../capture/modules/ownership';
import type { ModuleFile } from '../codec/externals';
import { debug } from '../common/debug';
import { once, upsert } from '../common/lazy';
import { isObject, sourceOf } from '../common/values';
import { isWeak } from '../objects/contents';
import { describeChange } from './change-writer';
import { exportsOfExcluded, type FreshImport, type ImportRequest } from './description';
import { type Change, differencesOf, nameOfChange, rootOf } from './differences';
import { changedGlobals, installedAtImport } from './globals';
import { questionAbout } from './noise';
import { tokenOf } from './outline';
import { type Pair, Pairing } from './pairing';
import { Rules } from './rules';

const EMPTY = [tokenOf(undefined), tokenOf(null)];

const verdicts = new WeakMap<FreshImport, Map<string, boolean>>();

export class Comparison {
  readonly pairs: Map<unknown, Pair>;
  readonly installed: Set<unknown>;
  readonly changes = new Set<Change>();
  /** The changes that cannot be carried, each with the reason. */
  readonly lost = new Map<Change, string>();
  /** The constants that a worker's import gives another value, each with what has changed. */
  readonly outdated = new Map<Change, string>();
  /** The variables that stay empty in a worker, each with what it holds here. */
  readonly unset = new Map<Change, string>();
  readonly weaks = once(() => [...this.pairs.keys()].filter(isWeak));
  private readonly rules: Rules;

  /** `isNamed` says whether the user's own code has a word, which decides only whether a loss is warned of. */
  constructor(
    readonly request: ImportRequest,
    readonly fresh: FreshImport,
    private readonly isNamed: (word: string) => boolean,
  ) {
    const apart = exportsOfExcluded(request);
    for (;;) {
      const pairing = new Pairing(fresh.description, apart);
      this.pairs = pairing.byValue;
      this.installed = installedAtImport(pairing);
      const found = [...differencesOf(pairing), ...changedGlobals(this.installed, request)];
      const functions = once(() => functionsByPackage(pairing));
      this.rules = new Rules(found, (root) => functions().get(root) ?? []);
      const strangers = this.sort(found);
      if (strangers.length === 0) return;
      for (const fn of strangers) apart.add(fn);
    }
  }

  /** Fills in `changes`. Gives the functions that have turned out not to be their counterparts. */
  private sort(found: Change[]): unknown[] {
    const { changes, lost, rules, fresh } = this;
    changes.clear();
    lost.clear();
    for (const change of found) changes.add(change);
    this.leave(rules.randomPools(), 'a pool of random values');
    // Only what a fresh import has filled in can differ between two.
    const mayBeNoise = ({ was }: Change): boolean => was.some((token) => !EMPTY.includes(token as string));
    if (fresh.description.mayDiffer)
      this.leave(
        [...changes].filter((change) => mayBeNoise(change) && this.isNoise(change)),
        'it differs between two fresh imports',
      );
    const besideWasm = rules.besideWasm().filter((change) => changes.has(change));
    this.leave(besideWasm, 'part of its state is in WebAssembly');
    for (const change of besideWasm)
      if (change.kind === 'property' && this.isNamed(nameOfChange(change) ?? ''))
        lost.set(change, 'part of its state is in WebAssembly');
    return [...changes].flatMap((change) => this.checkVariable(change));
  }

  /** One second import answers for all the changes. */
  private isNoise(change: Change): boolean {
    const { fresh } = this;
    const known = upsert(verdicts, fresh, () => new Map());
    if (!known.has(change.id)) {
      const asked = [...new Set([change, ...this.changes])].filter(
        ({ id, slot, kind }) => !known.has(id) && (slot || /list|variable/.test(kind)),
      );
      const noise = new Set(fresh.noiseAmong(asked.map((each) => questionAbout(each, fresh.description))));
      for (const { id } of [change, ...asked]) known.set(id, noise.has(id));
    }
    return known.get(change.id) === true;
  }

  private leave(changes: Change[], why: string): void {
    for (const change of changes)
      if (this.changes.delete(change)) debug?.('leaving %s: %s', describeChange(change), why);
  }

  /** Drops a change to a variable that a worker could not assign. Gives its function, if that was wrongly paired. */
  private checkVariable(change: Change): unknown[] {
    if (change.kind !== 'variable') return [];
    const { anchor, level, isShared } = change.scope;
    const handle = variableOf(anchor.value as object, level, change.name);
    if (typeof handle === 'object') return [];
    this.changes.delete(change);
    // A constant differs in another closure of the same text, or if the import has read what has changed since.
    if (handle === 'constant' && !isShared) return [anchor.value];
    const input = handle && !isObject(change.value) && changedInputOf(rootOf(change));
    if (!handle) this.lost.set(change, 'no function of the package leads to that variable');
    else if (input && !this.isNoise(change)) this.outdated.set(change, input);
    return [];
  }

  /**
   * Gives up a change whose value cannot be copied. `isUsers` says that the value holds the user's own code;
   * `runInWorkers` is the code that workers repeat.
   */
  giveUp(change: Change, what: string, isUsers: boolean, runInWorkers: string[]): void {
    const { sources, changes } = isUsers ? { sources: [], changes: [] } : this.rules.madeOnFirstUse(change);
    this.leave([change], `it holds ${what}`);
    this.leave(changes, 'it is set on first use, with what cannot be copied');
    if (change.kind === 'variable' && EMPTY.includes(change.was[0] as string)) this.unset.set(change, what);
    const isStartedByUser = ({ value, step }: Pair): boolean =>
      typeof value === 'function' &&
      typeof step === 'string' &&
      sources.includes(sourceOf(value)) &&
      this.isNamed(step) &&
      !runInWorkers.some((source) => source.includes(step));
    const isLost =
      sources.length > 0 ? [...this.pairs.values()].some(isStartedByUser) : isUsers || !this.isNoise(change);
    if (isLost) this.lost.set(change, `it holds ${what}, which cannot be copied`);
  }
}

function functionsByPackage({ byValue }: Pairing): Map<string | undefined, object[]> {
  const functions = new Map<string | undefined, object[]>();
  for (const { value, origin } of byValue.values())
    if (typeof value === 'function')
      upsert(functions, installedRoot((origin as ModuleFile).file), () => []).push(value);
  return functions;
}
