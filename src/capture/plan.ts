// A plan is a captured closure, as the caller holds it: a first segment, and later ones for the classes that
// items bring along and the promises that settle. Every worker of the call reads the same segments in order.

import { Encoder } from '../codec/encoder';
import type { EncodeOptions, Encoding, PackageView } from '../codec/encoding';
import type { ModuleFile } from '../codec/externals';
import { isReplacedBuiltin } from '../codec/externals';
import { Table } from '../codec/table';
import type { Packet } from '../codec/writer';
import { type Recipe, recipeOf } from '../common/context';
import { warnOnce } from '../common/debug';
import { PACKAGE_CHANGED } from '../common/errors';
import { expectOutcome, follow } from '../common/follow';
import { once } from '../common/lazy';
import { Refusal, type ValueLocation } from '../common/refusal';
import { noop, sourceOf } from '../common/values';
import { holdingInspector } from '../inspect/session';
import { ClosureWriter } from './closure/closure-writer';
import type { CodeHooks } from './closure/hooks';
import type { FunctionRecord } from './closure/record';
import type { Sharing } from './closure/sharing';
import { loadSegment, type SegmentKind, settingsSegment } from './segment';
import { selfContained } from './self-contained';
import { CaptureNaming } from './transfer';

/** What `packages/` gives a plan. */
export interface PlanView extends PackageView {
  /** The packages that the plan's values come from. */
  readonly reached: Set<string>;
  /** Call it once a segment is complete. Gives the files to load before it, and what to warn of. */
  commit(encoder: Encoding): { files: ModuleFile[]; warnings: string[] };
}

export interface PlanOptions
  extends Pick<
    EncodeOptions,
    'importOwn' | 'sharesMemory' | 'thisArg' | 'roots' | 'narrows' | 'leavesOut' | 'listedMemory'
  > {
  hooks?: CodeHooks;
  warns?: boolean;
  openPackages(): PlanView;
}

const [MOST_SEGMENTS_FREELY, MET_OFTEN] = [200, 50];

export type Variables = [name: string, value: unknown][];

export class Plan {
  readonly table = new Table();
  readonly naming = new CaptureNaming((each) => new ClosureWriter(each, undefined, this.options.hooks));
  readonly segments: Packet[] = [];
  /** The sources of the user's own functions in the first segment. */
  readonly sources: string[];
  /** Their variables. Absent if the function is only its source. */
  readonly variables: Variables | undefined;
  /** Those functions. */
  readonly functions: FunctionRecord[] = [];
  private readonly watchers = new Set<() => void>();
  /** The promises and signals that have not settled, each with the way to stop following it. */
  private readonly live = new Map<object, () => void>();
  /** Whether workers have values to dispose of. */
  disposes = false;
  private readonly packages = once(() => this.options.openPackages());
  private view: PlanView | undefined;
  readonly sharing: Sharing = { records: [], cells: [] };
  private readonly unmade = new Set<object>();
  private readonly timesMet = new WeakMap<object, number>();
  private readonly preparing: number[] = [];

  /** Call `planOf`, which brings the packages. */
  constructor(
    parts: [label: string, value: unknown][],
    private readonly options: PlanOptions,
  ) {
    const values = parts.map(([, value]) => value);
    const settings = settingsSegment();
    if (settings) this.segments.push(settings);
    const isAlone = typeof values[0] === 'function' && values.slice(1).every((value) => value === undefined);
    const script = isAlone && !options.hooks?.needsAnalysis(sourceOf(values[0] as object)) && selfContained(values[0]);
    if (script) {
      this.append('script', [script, ...values.slice(1)]);
      this.sources = [sourceOf(values[0] as object)];
      return;
    }
    try {
      const records = this.append('parts', values, { roots: options.roots });
      const all = [...this.sharing.records, ...records];
      const own = all.filter(({ isOwn, isChange }) => isOwn && !isChange);
      this.functions = own;
      this.sources = own.map(({ facts }) => facts.source);
      this.variables = own.flatMap((record) => record.namedVariables);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      throw error.toCaptureError((parts[error.shift()] ?? parts[0])[0]);
    }
  }

  /** The time that it took to find out how they cross. */
  get packagesMs(): number {
    return this.view?.ms ?? 0;
  }

  get reachesPackages(): boolean {
    return (this.view?.reached.size ?? 0) > 0;
  }

  /** The folders of the packages that it reaches. */
  get packageRoots(): Iterable<string> {
    return this.packages().reached;
  }

  /** Gives the functions that were copied. */
  private append(
    kind: SegmentKind,
    values: unknown[],
    more: Pick<EncodeOptions, 'roots' | 'making'> = {},
  ): FunctionRecord[] {
    const { table, prepare, options, sharing } = this;
    const policy: EncodeOptions = {
      ...options,
      naming: new CaptureNaming(
        (each) => new ClosureWriter(each, sharing, more.making === undefined ? options.hooks : undefined),
      ),
      packages: kind === 'script' ? undefined : this.packages(),
      table,
      prepare,
      role: 'plan',
      trustsTable: true,
      copiesBytes: true,
      roots: undefined,
      ...more,
    };
    const encoder = new Encoder(policy);
    encoder.add(kind);
    holdingInspector(() => encoder.add(values));
    const { pass } = encoder;
    const { files = [], warnings = [] } = policy.packages ? this.packages().commit(encoder) : {};
    if (files.length > 0) this.segments.push(loadSegment(files, [...pass.fixed].filter(isReplacedBuiltin)));
    for (const message of warnings) pass.warnings.push([message, PACKAGE_CHANGED]);
    const { body, blobs } = encoder.out.finish();
    this.segments.push({ body: new Uint8Array(body), blobs });
    if (policy.packages) this.view = this.packages();
    table.extend(encoder.seen.keys(), pass, encoder.seen);
    const records = (pass.code as ClosureWriter | undefined)?.records ?? [];
    if (more.making !== undefined) sharing.records.push(...records);
    for (const value of pass.unmade) this.unmade.add(value);
    for (const warning of options.warns ? pass.warnings : []) warnOnce(...warning);
    for (const value of pass.live) {
      expectOutcome(value);
      this.live.set(value, noop);
      if (this.watchers.size > 0) this.follow(value);
    }
    return records;
  }

  /**
   * `watcher` is called when a captured promise or signal has settled, and workers need the new segment. Gives the way to
   * stop. While nothing watches, no listener is left on them, and they do not keep the plan alive.
   */
  watch(watcher: () => void): () => void {
    if (this.watchers.add(watcher).size === 1) for (const value of this.live.keys()) this.follow(value);
    return () => {
      if (this.watchers.delete(watcher) && this.watchers.size === 0) for (const stop of this.live.values()) stop();
    };
  }

  private follow(value: object): void {
    this.live.set(
      value,
      follow(value, (...outcome) => this.settle(value, ...outcome)),
    );
  }

  private settle(promise: object, fulfilled: boolean, value: unknown): void {
    this.live.get(promise)?.();
    this.live.delete(promise);
    try {
      this.append('settled', [promise, fulfilled, value]);
    } catch (error) {
      if (error instanceof Refusal) error.shift();
      const reason = error instanceof Refusal ? error.toCaptureError("A captured promise's value") : error;
      this.append('settled', [promise, false, reason]);
    }
    for (const watcher of this.watchers) watcher();
  }

  /** Adds the segments that make `first`, and every other such value that those hold. */
  private readonly prepare = (first: object, spot: () => ValueLocation): void => {
    const orderOf = (value: object): number => (recipeOf(value) as Recipe).order;
    const limit = this.preparing.at(-1) ?? Number.POSITIVE_INFINITY;
    this.unmade.add(first);
    for (;;) {
      // Those that came later than one which is being prepared may need it, and must wait.
      const [value] = [...this.unmade].filter((each) => orderOf(each) < limit).sort((a, b) => orderOf(a) - orderOf(b));
      if (!value) return;
      const { make, dispose, order } = recipeOf(value) as Recipe;
      this.preparing.push(order);
      try {
        this.append('made', [make, value, order], { making: order });
        this.unmade.delete(value);
        if (dispose) this.append('dispose', [dispose, order], { making: order + 1 });
        this.disposes ||= dispose !== undefined;
      } catch (error) {
        this.unmade.delete(value);
        throw error instanceof Refusal ? inMake(error, spot()) : error;
      } finally {
        this.preparing.pop();
      }
    }
  };

  /** An encoder for items. `trustsTable` says that the plan's objects have not changed since the call was made. */
  encoder(trustsTable: boolean, copiesBytes = false, numbersLive = false): Encoder {
    const { table, promote, prepare } = this;
    const { importOwn, sharesMemory, thisArg, listedMemory } = this.options;
    const policy: EncodeOptions = {
      naming: this.naming,
      table,
      role: 'item',
      trustsTable,
      copiesBytes,
      promote,
      numbersLive,
      listedMemory,
      isWorthKeeping: numbersLive ? this.isWorthKeeping : undefined,
      packages: this.view,
      prepare,
      importOwn,
      sharesMemory,
      thisArg,
    };
    return new Encoder(policy);
  }

  /** Whether a class that items bring should be sent once for all. Each item of an endless source may have its own. */
  private readonly isWorthKeeping = (value: object): boolean => {
    const times = (this.timesMet.get(value) ?? 0) + 1;
    this.timesMet.set(value, times);
    return this.segments.length < MOST_SEGMENTS_FREELY || times > MET_OFTEN;
  };

  private readonly promote = (value: unknown): void => {
    try {
      this.append('shared', [value]);
    } catch (error) {
      if (error instanceof Refusal) error.shift();
      throw error;
    }
  };
}

function inMake(refusal: Refusal, outer: ValueLocation): Refusal {
  const wrapped = new Refusal(
    refusal.what,
    'Make it inside that function, or wrap it in a perProcess(() => …) of its own.',
    refusal.cause,
  );
  const spot = refusal.spot?.variable === undefined ? outer : refusal.spot;
  wrapped.spot = { ...spot, usedBy: 'a function given to perProcess' };
  return wrapped;
}
