// All that a worker needs for the writes of one job: to find those that are lost, or to log them for the caller.

import type { BatchObjectIds } from '../codec/batch-object-ids';
import type { EncodeOptions } from '../codec/encoding';
import type { Closure, Table } from '../codec/table';
import { once } from '../common/lazy';
import type { Wanted } from '../common/wanted';
import { LostWriteDetector } from './local/lost-writes';
import { markAsWritten } from './merge/calls';
import { Journal } from './merge/journal';
import { Shared } from './merge/shared';
import { closeTracked, runTracked } from './merge/tracker';
import { type ChangedPart, keyOfWrite, type LostWrite, MOST_NAMED, notesOf, type WriteSettings } from './notes';

export interface ItemLog {
  run<T>(item: () => T): T;
  /** Takes the item's writes back, and gives its log. */
  close(result: unknown, hasFailed?: boolean): unknown[];
}

export class JobWrites {
  private readonly detector: LostWriteDetector;
  private readonly shared = once(() => new Shared(this.table, (object) => this.detector.isOwn(object), this.list));
  private batches = 0;
  /** How many of the table's functions it has seen. */
  private known = 0;
  /** Whether it has found all that one warning can name. */
  private hasFound = false;
  private readonly told = new Set<string>();
  /** Whether items have run since the last look at what is captured. */
  isUnchecked = false;

  constructor(
    private readonly table: Table,
    private readonly settings: WriteSettings,
    private readonly list: object[] | undefined,
    private readonly tell: (lost: LostWrite) => void,
  ) {
    this.detector = new LostWriteDetector(table, settings, list && (() => this.shared().listed));
  }

  /** What the encoder of results must know. */
  get encodeOptions(): Partial<EncodeOptions> {
    if (!this.settings.merges) return {};
    for (; this.known < this.table.closures.length; this.known++) {
      const closure = this.table.closures[this.known];
      if (notesOf(closure).isAsWritten) markAsWritten(closure.fn);
    }
    const shared = this.shared().catchUp();
    return { trustsTable: !this.list, logged: { objects: shared.listed, cells: shared.cells } };
  }

  /** Gives what to call when the batch has ended, with the objects that its results have held. */
  beginBatch(items: unknown[], closures: Closure[]): (returned: Set<unknown>) => void {
    const watch = this.hasFound ? undefined : this.detector.watchBatch(items, closures);
    this.batches++;
    return (returned) => {
      this.batches--;
      this.isUnchecked = !this.hasFound && !this.detector.isIdle;
      this.found(watch?.(returned) ?? []);
      if (this.settings.looksAlways || (this.detector.isDue && !this.isUnsettled)) this.check();
    };
  }

  /** Those that it has found since it was last asked. */
  changedParts(batchIds?: BatchObjectIds): ChangedPart[] {
    const parts = this.detector.takeParts(batchIds);
    return this.hasFound || this.settings.merges ? [] : parts;
  }

  /** Whether a look had better wait for the files that are being read or written. */
  get isUnsettled(): boolean {
    return this.isUnchecked && this.detector.isUnsettled;
  }

  check(): void {
    if (!this.isUnchecked || this.batches > 0) return;
    this.isUnchecked = false;
    this.found(this.detector.look());
  }

  private found(all: Iterable<LostWrite>): void {
    for (const lost of all) {
      if (this.hasFound) return;
      if (this.told.has(keyOfWrite(lost))) continue;
      this.hasFound = this.told.add(keyOfWrite(lost)).size === MOST_NAMED;
      this.isUnchecked &&= !this.hasFound;
      this.tell(lost);
    }
  }

  /** With 'merge', for each item. */
  open(index: number, batchIds: BatchObjectIds | undefined, wanted: Wanted, isBesideOthers: boolean): ItemLog {
    const shared = this.shared();
    shared.begin(index, batchIds);
    const journal = new Journal(shared, this.list ? undefined : batchIds);
    return {
      run: (item) => runTracked(journal, isBesideOthers, item),
      close(result, hasFailed) {
        const log = closeTracked(journal, result, wanted);
        // The caller may never see this log, and with it what the item has filled in.
        if (hasFailed) shared.emptyTables();
        return log;
      },
    };
  }
}
