// Finds the writes that a job's items have made, and that stay in this worker.

import type { BatchObjectIds } from '../../codec/batch-object-ids';
import type { Closure, Table } from '../../codec/table';
import { now } from '../../common/clock';
import { hasFileRequests } from '../../common/file-requests';
import { builtin } from '../../common/lazy';
import { isObject } from '../../common/values';
import { isBytes } from '../../objects/contents';
import type { WriteSettings } from '../notes';
import { type ChangedPart, type LostWrite, notesOf, type Site, whereOf } from '../notes';
import { PackageWatch } from './package-watch';
import { ProcessWatch } from './process-watch';
import { Suspects } from './suspects';
import { type Found, Watch, type Watched } from './watch';

/** A look at all that is captured waits until this many times its cost have passed. */
const PATIENCE = 100;
const FREE_MS = 0.02;

const { isWeakMap, isWeakSet } = builtin('util').types;

/** The variables of some closures, and all that those lead to. */
class Captured {
  readonly watch: Watch;
  private readonly assigned: [closure: Closure, site: Site, was: unknown][];

  constructor(
    private readonly suspects: Suspects,
    closures: Set<Closure>,
    weaks: [string, object][],
    passes: (object: object, isHanded: boolean) => boolean,
  ) {
    this.watch = new Watch(suspects, weaks, passes);
    const roots = suspects.roots.filter(({ closure }) => closures.has(closure));
    for (const root of roots.sort((a, b) => Number(b.isHanded) - Number(a.isHanded)))
      this.watch.add(suspects.nameOf(root), root.closure.read(root.name), root.isHanded);
    this.assigned = suspects.assigned.flatMap(([closure, site]) =>
      closures.has(closure) && !(suspects.merges && closure.cellOf?.(site.path[0]))
        ? [[closure, site, closure.read(site.path[0])]]
        : [],
    );
  }

  get isEmpty(): boolean {
    return this.assigned.length + this.watch.all.size === 0;
  }

  *variables(): Iterable<LostWrite> {
    for (const [closure, site, was] of this.assigned) {
      const [notes, [name]] = [notesOf(closure), site.path];
      const isLazy = this.suspects.memos.has(name) && !was;
      // A function that puts another in its own place only sets itself up.
      if (!isLazy && was !== closure.fn && !Object.is(was, closure.read(name)))
        yield { path: name, kind: 'variable', usedBy: notes.usedBy, where: whereOf(notes, site) };
    }
  }
}

/** Gives what one batch's items have lost. `returned` are the objects of the plan and the items that the results hold. */
type BatchWatch = (returned: Set<unknown>) => Iterable<LostWrite>;

export class LostWriteDetector {
  private suspects = new Suspects([], false);
  private weaks: [string, object][] = [];
  private readonly layers: Captured[] = [];
  private readonly process = new ProcessWatch();
  private readonly packages: PackageWatch;
  private known = 0;
  /** Captured objects that have been items, or parts of them; and those that results have held. */
  private readonly items = new Set<unknown>();
  private readonly returned = new Set<unknown>();
  private readonly wholeItems = new Set<unknown>();
  /** The changed parts of returned items. Only the caller can tell whether other items have changed them too. */
  private parts: Found[] = [];
  private readonly listedParts = new Set<unknown>();
  private nextLook = 0;

  constructor(
    private readonly table: Table,
    private readonly settings: WriteSettings,
    /** With a list in `writes`, gives the only objects that matter. */
    private readonly listed?: () => Set<unknown> | undefined,
  ) {
    this.packages = new PackageWatch(table);
  }

  private readonly isFixed = (object: object): boolean =>
    this.table.fixed.has(object) || this.layers.some(({ watch }) => watch.all.has(object));

  private suspectsIn(closures: Closure[]): Suspects {
    const suspects = new Suspects(closures, this.settings.merges);
    const values = suspects.roots.map(({ closure, name }): [string, unknown] => [name, closure.read(name)]);
    const weaks = values.filter(
      ([name, value]) => suspects.writesContents && (isWeakMap(value) || isWeakSet(value)) && !suspects.memos.has(name),
    );
    this.weaks = [...new Map(weaks.map(([name, weak]) => [weak, [name, weak] as [string, object]])).values()];
    suspects.items.maybe ||= this.weaks.length > 0;
    return suspects;
  }

  /** Call it before each batch: later segments of the plan bring more functions. */
  private catchUp(): void {
    const { closures } = this.table;
    if (closures.length === this.known && this.layers.length > 0) return;
    const fresh = closures.slice(this.known);
    this.known = closures.length;
    this.suspects = this.suspectsIn(closures);
    this.process.add(fresh);
    this.packages.add(fresh, (object) => this.isOwn(object));
    const layer = new Captured(this.suspects, new Set(closures), this.weaks, this.isFixed);
    layer.watch.spread();
    this.layers.push(layer);
  }

  /** `closures` are those that the items brought. Gives nothing if no code can change the items. */
  watchBatch(items: unknown[], closures: Closure[]): BatchWatch | undefined {
    this.catchUp();
    this.process.add(closures);
    const [{ itemName }, { table }] = [this.settings, this];
    const suspects = closures.length > 0 ? this.suspectsIn([...table.closures, ...closures]) : this.suspects;
    if (
      itemName === undefined ||
      this.listed ||
      (!suspects.items.maybe && closures.length === 0) ||
      !items.some(isObject)
    )
      return undefined;
    const lasting = this.layers[0].watch;
    const passes = (object: object, isHanded: boolean): boolean => {
      if (table.idOf(object) === undefined) return false;
      this.items.add(object);
      lasting.add(itemName, object, isHanded);
      return true;
    };
    const batch = new Captured(suspects, new Set(closures), this.weaks, passes);
    for (const item of suspects.items.maybe ? items : []) {
      batch.watch.add(itemName, item, suspects.items.isHanded);
      if (this.items.has(item)) this.wholeItems.add(item);
    }
    batch.watch.spread();
    lasting.spread();
    return (returned) => this.lostIn(batch, returned);
  }

  private *lostIn(batch: Captured, returned: Set<unknown>): Iterable<LostWrite> {
    for (const object of returned) if (this.table.idOf(object) !== undefined) this.returned.add(object);
    yield* batch.variables();
    for (const found of batch.watch.changes()) {
      if (!returned.has(found.watched.object)) yield this.describe(found);
      else if (found.watched.up && found.watched !== this.parts.at(-1)?.watched) this.parts.push(found);
    }
  }

  private describe({ path, where, isDefault }: Found): LostWrite {
    const { itemName } = this.settings;
    const isOfItem = itemName !== undefined && `${path}.`.startsWith(`${itemName}.`);
    return { path, where, isDefault, kind: isOfItem ? 'item' : 'object' };
  }

  private isReturnedItem(watched: Watched): boolean {
    let link: Watched | undefined = watched;
    while (link && !this.items.has(link.object)) link = link.up;
    return link !== undefined && this.returned.has(watched.object);
  }

  /** Gives each part once. `batchIds` are those of the batch which has just ended. */
  takeParts(batchIds: BatchObjectIds | undefined): ChangedPart[] {
    const { parts, table } = this;
    this.parts = [];
    return parts.flatMap(({ path, watched: { object } }): ChangedPart[] => {
      const inBatch = batchIds?.idOf(object);
      const id = inBatch ?? table.idOf(object);
      return id === undefined ? [] : [[path, inBatch !== undefined, id]];
    });
  }

  isOwn(object: object): boolean {
    return this.suspects.isOwn(object);
  }

  /** Whether nothing captured is watched. */
  get isIdle(): boolean {
    return this.process.isEmpty && this.packages.isEmpty && this.layers.every((layer) => layer.isEmpty);
  }

  /** Whether a package's object may be in the middle of a write, and so count what it will soon have forgotten. */
  get isUnsettled(): boolean {
    return !this.packages.isEmpty && hasFileRequests();
  }

  get isDue(): boolean {
    return now() >= this.nextLook;
  }

  /** Looks at all that is captured. No item may be running: it may be about to undo its write. */
  *look(): Iterable<LostWrite> {
    const began = now();
    const listed = this.listed?.();
    for (const layer of this.layers) {
      if (!listed) yield* layer.variables();
      for (const found of layer.watch.changes()) {
        const { object } = found.watched;
        // The bytes of a list come back by comparison.
        if (listed && (!listed.has(object) || isBytes(object))) continue;
        if (!this.isReturnedItem(found.watched)) yield this.describe(found);
        else if (!this.wholeItems.has(object) && !this.listedParts.has(object)) {
          this.parts.push(found);
          this.listedParts.add(object);
        }
      }
    }
    const ofProcess = listed ? undefined : this.process.lost();
    if (ofProcess) yield ofProcess;
    if (!listed) yield* this.packages.lost();
    this.nextLook = now() + (now() - began - FREE_MS) * PATIENCE;
  }
}
