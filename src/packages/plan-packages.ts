// The packages that one plan reaches: which files a worker loads, and what it changes in them afterwards.
//
// A first try at encoding only finds out which packages those are. Then one fresh import serves for them all, and the
// encoding starts again.

import { allStubs } from '../capture/builtins/stubs';
import { loadedCommonJs } from '../capture/modules/load';
import { changedInputOf, loadedModules, PackageGraph, textOf } from '../capture/modules/loaded';
import { installedRoot, packageName } from '../capture/modules/ownership';
import type { PlanView } from '../capture/plan';
import { type GlobalUse, setsGlobal } from '../capture/source/global-uses';
import type { Encoding, EncodingPass } from '../codec/encoding';
import type { External, ModuleFile } from '../codec/externals';
import { linksOf, locationOf, type ValuePath } from '../codec/value-path';
import { now } from '../common/clock';
import { context } from '../common/context';
import { debug } from '../common/debug';
import { once, upsert } from '../common/lazy';
import { Refusal, type ValueLocation } from '../common/refusal';
import { messageOf } from '../common/values';
import { describeChange, lossMessage, writeChange, writeLossWatch } from './change-writer';
import { Comparison } from './comparison';
import type { FreshImport, ImportRequest } from './description';
import { type Change, nameOfChange, rootOf } from './differences';
import { OwnCode } from './own-code';
import { writeUnset } from './unset';

export interface PackageOptions {
  /** Without it, every package is left as imported. */
  importAfresh?(request: ImportRequest): FreshImport;
  /** The sources of the functions that workers run for themselves. */
  exempt: string[];
  /** The packages that `setup` uses. */
  usedBySetup(): Iterable<string>;
}

/** Packages that were met together, with those that they depend on and those that only add to them. */
interface Group {
  roots: Set<string>;
  compared: Set<string>;
  files: ModuleFile[];
  comparison?: Comparison;
  /** Whether a segment of the plan holds it. */
  isSent: boolean;
}

export class PlanPackages implements PlanView {
  readonly reached = new Set<string>();
  readonly pendingExports = new Set<unknown>();
  private groups: Group[] = [];
  /** The packages that are in no group yet, each with whether it must be compared. */
  private readonly pending = new Map<string, boolean>();
  /** For each package that has been met, the user's variable that led to it. */
  private readonly spots = new Map<string, ValueLocation>();
  private readonly forced = new Set<string>();
  private readonly graph = once(() => new PackageGraph());
  private readonly own = once(() => new OwnCode(new Set(this.options.exempt)));
  private readonly written = new WeakMap<EncodingPass, Set<Group>>();
  private readonly warnings: string[] = [];
  /** By package, a loss that must be told of at once, since a worker would not notice its use. */
  private readonly unwatched = new Map<string, string>();
  version = 0;
  ms = 0;

  constructor(private readonly options: PackageOptions) {}

  get isPending(): boolean {
    return this.pending.size > 0;
  }

  get weaks(): object[] {
    return this.groups.flatMap(({ comparison }) => comparison?.weaks() ?? []);
  }

  isCompared(file: string): boolean {
    const root = installedRoot(file) as string;
    return this.groups.some(({ compared }) => compared.has(root));
  }

  pairOf(value: unknown): External | undefined {
    for (const { comparison } of this.groups) if (comparison?.pairs.has(value)) return comparison.pairs.get(value);
    return undefined;
  }

  /** The packages that the user imports, and that lead to `root`. */
  private importsOf(root: string): string[] {
    return [...this.own().uses.keys()].filter((each) => this.graph().closureOf(each).has(root));
  }

  isCalledByUser(root: string): boolean {
    const near = this.importsOf(root).filter(
      (each) => each === root || this.graph().dependenciesOf(each).includes(root),
    );
    return near.some((each) => this.own().uses.get(each) !== 'read') || this.own().mayTouch(root);
  }

  makesAtImport(root: string, stub: object, valuePath: ValuePath | undefined): boolean {
    const imports = this.importsOf(root);
    if (imports.length > 0 && imports.every((each) => this.own().uses.get(each) === 'read')) return true;
    this.reach(root, valuePath, true);
    return this.isPending || this.groups.some(({ comparison }) => comparison?.installed.has(stub));
  }

  mention(roots: Set<string>, word: string): boolean {
    const groups = this.groups.filter((group) => [...roots].some((root) => group.roots.has(root)));
    return groups.some(({ files }) => files.some(({ file }) => textOf(file).includes(word)));
  }

  useOfGlobal(key: string): GlobalUse {
    const sources = this.own().sourcesWith(key);
    return sources.some((source) => setsGlobal(source, key)) ? 'set' : sources.length > 0 ? 'named' : undefined;
  }

  carriesGlobal(key: string): boolean {
    const isIt = (change: Change): boolean => change.holder.value === globalThis && nameOfChange(change) === key;
    return this.groups.some(({ comparison }) => [...(comparison?.changes ?? [])].some(isIt));
  }

  reach(root: string, valuePath: ValuePath | undefined, mustCompare = false): void {
    if (mustCompare ? this.forced.has(root) : this.spots.has(root)) return;
    upsert(this.spots, root, () => locationOf(valuePath));
    if (mustCompare) this.forced.add(root);
    const isKnown = this.groups.some((group) => (mustCompare ? group.compared : group.roots).has(root));
    if (isKnown) return;
    this.pending.set(root, mustCompare);
    for (const file of loadedCommonJs())
      if (file.startsWith(root)) this.pendingExports.add(require.cache[file]?.exports);
  }

  settle(): void {
    const began = now();
    this.addGroup();
    this.ms += now() - began;
  }

  private addGroup(): void {
    const met = [...this.pending];
    this.pending.clear();
    this.pendingExports.clear();
    this.version++;
    let roots: Set<string>;
    try {
      roots = this.withAddOns(met.map(([root]) => root));
    } catch (error) {
      // Without an inspector, a package's address is all there is.
      if (error instanceof Refusal) return;
      throw error;
    }
    const loaded = loadedModules(true).filter((module) => roots.has(installedRoot(module.file) as string));
    const comparison = this.compare(
      roots,
      loaded,
      met.flatMap(([root, must]) => (must ? root : [])),
    );
    const compared = new Set(comparison?.request.compared);
    const files = comparison?.fresh.description.load ?? loaded;
    const isReplaced = (group: Group): boolean =>
      !group.isSent &&
      [...group.roots].every((root) => roots.has(root)) &&
      [...group.compared].every((root) => compared.has(root));
    this.groups = [
      ...this.groups.filter((group) => !isReplaced(group)),
      { roots, compared, files, comparison, isSent: false },
    ];
  }

  /**
   * The packages, what they depend on, and what the user imports only for its effects on one of them. Any other add-on
   * shows in the comparison, and then costs a second one.
   */
  private withAddOns(met: string[]): Set<string> {
    const graph = this.graph();
    const roots = new Set(met.flatMap((root) => [...graph.closureOf(root)]));
    for (const [other, use] of this.own().uses) {
      if (use !== 'bare' || !met.some((root) => graph.mayImport(other, root))) continue;
      for (const root of graph.closureOf(other)) roots.add(root);
    }
    return roots;
  }

  /** The packages among `roots` that may no longer be as a fresh import of them all would leave them. */
  private touchedAmong(roots: Set<string>, forced: string[]): Set<string> {
    const [graph, own] = [this.graph(), this.own()];
    // In a worker the plan may have changed any, and so may items that have run in this process.
    if (own.isUnclear || context.depth > 0 || context.hasRunItems) return roots;
    const others = graph.all.filter((each) => !roots.has(each));
    const isTouched = (root: string): boolean =>
      forced.includes(root) ||
      own.mayTouch(root) ||
      changedInputOf(root) !== undefined ||
      // One that no import of the user's leads to has come in some other way.
      this.importsOf(root).length === 0 ||
      others.some((other) => graph.mayImport(other, root));
    return new Set([...roots].filter(isTouched).flatMap((root) => [...graph.closureOf(root)]));
  }

  private compare(roots: Set<string>, load: ModuleFile[], forced: string[]): Comparison | undefined {
    const { importAfresh, usedBySetup } = this.options;
    const touched = importAfresh ? this.touchedAmong(roots, forced) : new Set<string>();
    if (!importAfresh || touched.size === 0) return undefined;
    // The user changes a package that they import by name. Any other goes with the one that depends on it.
    const ofSetup = [...usedBySetup()].flatMap((used) =>
      [...this.graph().closureOf(used)].filter((each) => each === used || !this.own().uses.has(each)),
    );
    const excluded = [...roots].filter((each) => ofSetup.includes(each));
    const compared = [...roots].filter((each) => touched.has(each) && !excluded.includes(each));
    if (compared.length === 0) return undefined;
    const request = { load, compared, excluded, withStubs: allStubs().length > 0 };
    try {
      return new Comparison(request, importAfresh(request), (word) => this.own().sourcesWith(word).length > 0);
    } catch (error) {
      this.warnings.push(
        `forkoff could not compare ${compared.slice(0, 3).map(packageName).join(', ')} with a fresh import (${error instanceof Refusal ? error.what : messageOf(error)}), so workers get it as imported.\n` +
          'If the caller has changed its settings, make the same change in `setup`.',
      );
      return undefined;
    }
  }

  writeChanges(encoder: Encoding): boolean {
    const written = upsert(this.written, encoder.pass, () => new Set());
    const isReached = ({ roots }: Group): boolean => [...encoder.pass.reached].some((root) => roots.has(root));
    const group = this.groups.find((each) => !each.isSent && !written.has(each) && isReached(each));
    if (!group) return false;
    const earlier = this.groups.filter((each) => each.isSent || written.has(each));
    written.add(group);
    const { comparison } = group;
    for (const change of comparison?.changes ?? []) {
      if (earlier.some(({ compared }) => compared.has(rootOf(change)))) continue;
      const giveUp = (error: unknown, valuePath: ValuePath | undefined): void => {
        const isUsers = linksOf(valuePath).some(({ variableStep }) => variableStep && !variableStep.inside);
        const what = error instanceof Refusal ? error.what : 'more than the limits allow';
        comparison?.giveUp(change, what, isUsers, this.options.exempt);
      };
      encoder.withRecovery(giveUp, () => writeChange(encoder, change));
    }
    for (const [change, what] of comparison?.unset ?? []) {
      const [, spot] = [...this.spots].find(([root]) => this.graph().closureOf(root).has(rootOf(change))) ?? [];
      writeUnset(encoder, change, what, spot ?? { steps: [] });
    }
    for (const [change, input] of comparison?.outdated ?? [])
      this.unwatched.set(
        rootOf(change),
        `${describeChange(change)} has another value in a worker, which imports the package after \`${input}\` has changed.\n` +
          'Make that change before the package is imported, or give workers the earlier value with the option `env` or `cwd`.',
      );
    for (const [change, why] of comparison?.lost ?? [])
      if (!writeLossWatch(encoder, change, lossMessage(change, why)))
        this.unwatched.set(rootOf(change), lossMessage(change, why));
    return true;
  }

  commit({ pass }: Encoding): { files: ModuleFile[]; warnings: string[] } {
    const groups = this.groups.filter((group) => this.written.get(pass)?.has(group));
    const warnings = [...this.warnings.splice(0), ...this.unwatched.values()];
    this.unwatched.clear();
    for (const root of pass.reached) this.reached.add(root);
    for (const group of groups) {
      group.isSent = true;
      if (debug)
        for (const change of group.comparison?.changes ?? [])
          debug('carrying %s (%s)', describeChange(change), change.kind);
    }
    return { files: groups.flatMap(({ files }) => files), warnings };
  }
}
