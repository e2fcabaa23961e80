// One comparison of some packages with a fresh import: what has an address, and what must be carried.

import { debug } from '../../common/debug';
import { once } from '../../common/lazy';
import { variableOf } from '../inspect/variable';
import type { ModuleFile } from '../modules/externals';
import { installedRoot } from '../modules/ownership';
import { isWeak, tokenOf, WASM_MEMORY } from './contents';
import { SMALL_SCOPE } from './describe';
import { type Change, differencesOf, nameOfChange } from './differences';
import { changedGlobals, installedAtImport } from './globals';
import { fenceOf, type Image, type ImageRequest, type Reference } from './image';
import { type Pair, Pairing } from './pairing';
import { mayBeNoise, WorkingState } from './working-state';

interface Baseline {
  image: Image;
  /** The places in which two fresh imports differ. */
  noise?: Set<string>;
}

/** The last few are kept, so a later call starts no process. */
const baselines = new Map<string, Baseline>();
const MOST_BASELINES = 16;

export class Survey {
  readonly pairs: Map<unknown, Pair>;
  readonly installed: Set<unknown>;
  readonly changes = new Set<Change>();
  /** The changes that cannot be carried, each with the reason. */
  readonly lost = new Map<Change, string>();
  /** The variables that stay empty in a worker, each with what it holds here. */
  readonly unset = new Map<Change, string>();
  readonly weaks = once(() => [...this.pairs.keys()].filter(isWeak));
  private readonly baseline: Baseline;
  private readonly state: WorkingState;

  constructor(
    readonly request: ImageRequest,
    private readonly reference: Reference,
  ) {
    const key = JSON.stringify(request);
    this.baseline = baselines.get(key) ?? { image: reference.describe(request) };
    baselines.delete(key);
    baselines.set(key, this.baseline);
    if (baselines.size > MOST_BASELINES) baselines.delete(baselines.keys().next().value as string);

    const apart = fenceOf(request);
    for (;;) {
      const pairing = new Pairing(this.baseline.image, apart);
      this.installed = installedAtImport(pairing);
      const found = [...differencesOf(pairing), ...changedGlobals(this.installed, request)];
      this.pairs = pairing.byValue;
      this.state = new WorkingState(pairing, found, new Set(request.words));
      const strangers = this.sort(found);
      if (strangers.length === 0) return;
      for (const fn of strangers) apart.add(fn);
    }
  }

  /** Fills in `changes`. Gives the functions that have turned out not to be their counterparts. */
  private sort(found: Change[]): unknown[] {
    const { changes, lost, state } = this;
    changes.clear();
    lost.clear();
    const random = new Set(state.random());
    for (const change of found) {
      const isNoise =
        !state.isNamedByUser(change) && (state.isPlainlyNoise(change) || (mayBeNoise(change) && this.isNoise(change)));
      if (!random.has(change) && !isNoise) changes.add(change);
    }
    this.leaveWasm();
    const strangers: unknown[] = [];
    for (const change of changes) {
      if (change.kind !== 'variable') continue;
      const { level, isInnermost, values } = change.scope;
      const handle = variableOf(change.holder.value as object, level, change.name);
      if (typeof handle === 'object') continue;
      changes.delete(change);
      if (handle === undefined) lost.set(change, 'no function of the package leads to that variable');
      // A constant differs through no act of the caller's, unless this is another closure of the same text.
      else if (isInnermost && level > 0 && values.length <= SMALL_SCOPE) strangers.push(change.holder.value);
    }
    return strangers;
  }

  private isNoise(change: Change): boolean {
    const { id } = change;
    if (!this.baseline.noise)
      debug?.(
        'a second import is to judge %s, %j here and %j there',
        change.id,
        tokenOf(change.value),
        change.was.slice(0, 3),
      );
    this.baseline.noise ??= new Set(this.reference.differences(this.request, this.baseline.image));
    return this.baseline.noise.has(id);
  }

  /** What a package knows of its WebAssembly's memory is of no use without that memory. */
  private leaveWasm(): void {
    const rootOf = ({ holder }: Change): string | undefined => installedRoot((holder.origin as ModuleFile).file);
    const isMemory = ({ holder }: Change): boolean => holder.contents.shape === WASM_MEMORY;
    const roots = new Set([...this.changes].filter(isMemory).map(rootOf));
    for (const change of this.changes) {
      if (!roots.has(rootOf(change))) continue;
      this.changes.delete(change);
      if (this.state.isNamedByUser(change)) this.lost.set(change, 'part of its state is in WebAssembly');
    }
  }

  /**
   * Gives up a change whose value cannot be copied. What the package makes on first use, a worker's copy will make for
   * itself. `isUsers` says that the value holds the user's own code; `runInWorkers` is the code that workers repeat.
   */
  giveUp(change: Change, what: string, isUsers: boolean, runInWorkers: string[]): void {
    const { state, changes } = this;
    debug?.('leaving %s, which holds %s', nameOfChange(change), what);
    const fillers = isUsers ? [] : state.fillersOf(change);
    for (const each of [change, ...state.filledBy(fillers)]) changes.delete(each);
    if (
      change.kind === 'variable' &&
      change.was.every((token) => token === tokenOf(undefined) || token === tokenOf(null))
    )
      this.unset.set(change, what);
    const isStartedByUser = state
      .userNamesOf(fillers)
      .some((name) => !runInWorkers.some((source) => source.includes(name)));
    const isLost = fillers.length > 0 ? isStartedByUser : isUsers || !this.isNoise(change);
    if (isLost) this.lost.set(change, `it holds ${what}, which cannot be copied`);
  }
}

/** For a second fresh import: what differs from the first, once its own start-up is over. */
export function noiseIn(request: ImageRequest, image: Image): string[] {
  return differencesOf(new Pairing(image, fenceOf(request))).map(({ id }) => id);
}
