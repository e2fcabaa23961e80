// The packages that one plan reaches: which files a worker loads, and what it changes in them afterwards.

import { context } from '../../common/context';
import { debug } from '../../common/debug';
import { once, upsert } from '../../common/lazy';
import { messageOf } from '../../common/values';
import { allStubs } from '../builtins/stubs';
import type { Encoding, PackageView, Pass } from '../codec/encoding';
import { linksOf, spotOf, type Trail } from '../codec/trail';
import type { External, ModuleFile } from '../modules/externals';
import { loadedModules, PackageGraph, textOf } from '../modules/loaded';
import { installedRoot, manifestOf, packageName, packageNamedBy } from '../modules/ownership';
import { Refusal, type Spot } from '../refusal';
import type { GlobalUse } from '../source/global-uses';
import { describeChange, writeChange } from './change-codec';
import type { Reference } from './image';
import { OwnCode } from './own-code';
import { Survey } from './survey';
import { writeUnset } from './unset';

export interface PackageOptions {
  /** Without one, every package is left as imported. */
  reference?: Reference;
  /** The sources of the functions that workers run for themselves. */
  exempt: string[];
  /** The packages that `setup` uses. */
  usedBySetup(): Iterable<string>;
}

/** A package, those that it depends on, and those that only add to it. */
interface Group {
  roots: Set<string>;
  files: ModuleFile[];
  survey?: Survey;
  /** The user's variable that led to it. */
  spot: Spot;
  /** Whether a segment of the plan holds it. */
  isSent: boolean;
}

export class PlanPackages implements PackageView {
  /** The packages that the plan's values come from. */
  readonly reached = new Set<string>();
  private groups: Group[] = [];
  private readonly graph = once(() => new PackageGraph());
  private readonly own = once(() => new OwnCode(this.graph(), this.options.exempt));
  private readonly written = new WeakMap<Pass, Set<Group>>();
  private readonly warnings: string[] = [];
  private readonly examined = new Set<string>();
  /** Changes whenever a value may have gained or lost its address. */
  version = 0;

  constructor(private readonly options: PackageOptions) {}

  private get surveys(): Survey[] {
    return this.groups.flatMap(({ survey }) => survey ?? []);
  }

  get weaks(): object[] {
    return this.surveys.flatMap(({ weaks }) => weaks());
  }

  isCompared(file: string): boolean {
    return this.surveys.some(({ request }) => request.compared.includes(installedRoot(file) as string));
  }

  pairOf(value: unknown): External | undefined {
    for (const { survey } of this.groups) if (survey?.pairs.has(value)) return survey.pairs.get(value);
    return undefined;
  }

  rootsNamed(specifier: string, from: string): string[] {
    return this.graph().named(packageNamedBy(specifier) ?? '', from);
  }

  /** Whether the user's code calls the package, or one that leans on it directly, or imports it for its effects. */
  isCalledByUser(root: string): boolean {
    const near = [...this.own().importers.keys()].filter(
      (each) => each === root || this.graph().dependenciesOf(each).includes(root),
    );
    return near.some((each) => this.own().useOf(each) !== 'read');
  }

  /** Whether the package made the stub as it was imported, and so will make it in a worker too. */
  makesAtImport(root: string, fn: object, trail: Trail | undefined): boolean {
    const importers = [...this.own().importers.keys()].filter((each) => this.graph().closureOf(each).has(root));
    if (importers.length > 0 && importers.every((each) => this.own().useOf(each) === 'read')) return true;
    this.reach(root, trail, true);
    return this.surveys.some(({ installed }) => installed.has(fn));
  }

  /** Whether the files that workers load for `roots` have the word. */
  mention(roots: Set<string>, word: string): boolean {
    const groups = this.groups.filter((group) => [...roots].some((root) => group.roots.has(root)));
    return groups.some(({ files }) => files.some(({ file }) => textOf(file).includes(word)));
  }

  useOfGlobal(key: string): GlobalUse {
    return this.own().useOfGlobal(key);
  }

  reach(root: string, trail: Trail | undefined, isAlwaysCompared = false): void {
    if (this.examined.has(root) && !isAlwaysCompared) return;
    this.examined.add(root);
    let roots: Set<string>;
    try {
      roots = new Set([root, ...this.addOnsOf(root)].flatMap((each) => [...this.graph().closureOf(each)]));
    } catch (error) {
      // Without an inspector, a package's address is all there is.
      if (error instanceof Refusal) return;
      throw error;
    }
    const covers = (outer: Set<string>, inner: Set<string>): boolean => [...inner].every((each) => outer.has(each));
    const isKnown = (group: Group): boolean =>
      covers(group.roots, roots) && (!isAlwaysCompared || group.survey?.request.compared.includes(root) === true);
    if (this.groups.some(isKnown)) return;
    const files = loadedModules(true).filter((module) => roots.has(installedRoot(module.file) as string));
    const survey = this.survey(root, roots, files, isAlwaysCompared);
    const kept = this.groups.filter(
      (group) => group.isSent || !covers(roots, group.roots) || (group.survey && !survey),
    );
    this.groups = [...kept, { roots, files, survey, spot: spotOf(trail), isSent: false }];
    if (survey) this.version++;
  }

  /** The packages that the user imports for what they add to `root`, or that `fn` may know it by. */
  private addOnsOf(root: string): string[] {
    const name = packageName(root);
    return [...this.own().importers.keys()].filter((other) => {
      const { dependencies, peerDependencies, devDependencies } = manifestOf(other);
      if (dependencies?.[name] || peerDependencies?.[name])
        return this.own().useOf(other) !== 'touched' && this.isLightAddOn(other, root);
      return devDependencies?.[name] !== undefined && this.own().useOf(other) === 'bare';
    });
  }

  /** One that the user's code reads without `fn` needing it would only slow the workers down. */
  private isLightAddOn(other: string, root: string): boolean {
    return (
      this.own().useOf(other) === 'bare' ||
      !this.own().importers.has(root) ||
      this.graph().dependenciesOf(other).length === 1
    );
  }

  private survey(root: string, roots: Set<string>, load: ModuleFile[], isAlwaysCompared: boolean): Survey | undefined {
    const { reference } = this.options;
    if (!reference) return undefined;
    const [graph, own] = [this.graph(), this.own()];
    const related = [...own.importers.keys()].filter((each) =>
      [...graph.closureOf(each)].some((member) => roots.has(member)),
    );
    // A package that no file of the user's imports has come in some other way. And in a worker, the plan may have changed any.
    const isUnknown = isAlwaysCompared || context.depth > 0 || !related.some((each) => graph.closureOf(each).has(root));
    const touched = [...related.filter((each) => own.useOf(each) === 'touched'), ...(isUnknown ? [root] : [])];
    if (touched.length === 0) return undefined;
    // The user changes a package that they import by name. Any other goes with the one that depends on it.
    const ofSetup = [...this.options.usedBySetup()].flatMap((used) =>
      [...graph.closureOf(used)].filter((each) => each === used || !own.importers.has(each)),
    );
    const fenced = [...roots].filter((each) => ofSetup.includes(each));
    const compared = [...roots].filter(
      (each) => !fenced.includes(each) && touched.some((other) => graph.closureOf(other).has(each)),
    );
    if (compared.length === 0) return undefined;
    try {
      return new Survey(
        { load, compared, fenced, words: own.wordsNear(related), withStubs: allStubs().length > 0 },
        reference,
      );
    } catch (error) {
      this.warnings.push(
        `forkoff could not compare ${packageName(root)} with a fresh import (${error instanceof Refusal ? error.what : messageOf(error)}), so workers get it as imported.\n` +
          'If the caller has changed its settings, make the same change in `setup`.',
      );
      return undefined;
    }
  }

  writeChanges(encoder: Encoding): boolean {
    const written = upsert(this.written, encoder.pass, () => new Set());
    const group = this.groups.find(
      (each) => !each.isSent && !written.has(each) && [...encoder.pass.reached].some((root) => each.roots.has(root)),
    );
    if (!group) return false;
    written.add(group);
    const { survey } = group;
    for (const change of survey?.changes ?? []) {
      const giveUp = (error: unknown, trail: Trail | undefined): void => {
        const isUsers = linksOf(trail).some(({ crossing }) => crossing && !crossing.inside);
        const what = error instanceof Refusal ? error.what : 'more than the limits allow';
        survey?.giveUp(change, what, isUsers, this.options.exempt);
      };
      encoder.withEscape(giveUp, () => writeChange(encoder, change));
    }
    for (const [change, what] of survey?.unset ?? []) writeUnset(encoder, change, what, group.spot);
    return true;
  }

  /** Call it once a segment is complete. Gives the files to load before it, and what to warn of. */
  commit({ pass }: Encoding): { files: ModuleFile[]; warnings: string[] } {
    const groups = this.groups.filter((group) => this.written.get(pass)?.has(group));
    const warnings = this.warnings.splice(0);
    for (const root of pass.reached) this.reached.add(root);
    for (const group of groups) {
      group.isSent = true;
      for (const change of debug ? (group.survey?.changes ?? []) : [])
        debug?.('carrying %s (%s)', describeChange(change), change.kind);
      const [first] = group.survey?.lost ?? [];
      if (!first) continue;
      warnings.push(
        `The caller changed ${describeChange(first[0])}, but ${first[1]}, so workers have it as imported.\n` +
          'Make the value with perProcess(() => …), or make the same change in `setup`.',
      );
    }
    return { files: groups.flatMap(({ files }) => files), warnings };
  }
}
