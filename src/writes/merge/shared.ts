// The objects that a worker's items share with the caller.

import type { BatchObjectIds } from '../../codec/batch-object-ids';
import type { Closure, Table } from '../../codec/table';
import { once, upsert } from '../../common/lazy';
import { isObject } from '../../common/values';
import { bytesOf, isBytes } from '../../objects/contents';
import { notesOf } from '../notes';
import { getSlot, setSlot } from '../slots';
import { objectsBelow } from '../state';
import { markShared } from './brands';

export type Memory = ArrayBufferView | ArrayBuffer;

/** A place that was found empty and filled. */
export interface Filled {
  holder: object;
  kind: number;
  key: unknown;
  form: number;
  value: unknown;
}

function byBuffer(values: Iterable<unknown>): Map<unknown, Memory[]> {
  const found = new Map<unknown, Memory[]>();
  for (const value of values)
    if (isBytes(value) && bytesOf(value).length > 0) upsert(found, bytesOf(value).buffer, () => []).push(value);
  for (const list of found.values()) list.sort((a, b) => b.byteLength - a.byteLength);
  return found;
}

/** The cells of the variables in which a function puts another in its own place, as compilers' helpers do. */
function selfReplacedIn(closure: Closure): unknown[] {
  const names = notesOf(closure).sites.flatMap(({ how, path }) => (how === 'variable' ? path[0] : []));
  return names.filter((name) => closure.read(name) === closure.fn).map((name) => closure.cellOf?.(name));
}

/** Those of one job. */
export class Shared {
  /** The parts of memos' values. They stay in the worker, unless an item writes to one. */
  readonly memos = new WeakMap<object, Filled>();
  /** With a list, the only objects that are shared. */
  readonly listed: Set<unknown> | undefined;
  private readonly listedFunctions: Set<unknown> | undefined;
  /** The outer variables, with their numbers. */
  readonly cells = new Map<unknown, number>();
  private known = { values: 0, closures: 0 };
  private lastIndex = 0;
  private lastBatchIds: BatchObjectIds | undefined;
  private readonly kept: Parameters<typeof setSlot>[] = [];
  private readonly pristine = new WeakMap<Memory, Uint8Array>();
  private readonly memories = new WeakMap<object, () => Map<unknown, Memory[]>>();

  constructor(
    readonly table: Table,
    readonly isOwn: (object: object) => boolean,
    list: object[] | undefined,
  ) {
    // A listed object reaches what its own functions close over, as a collector does its rows.
    const held = list && objectsBelow(list, () => true);
    const closedOver = table.closures.flatMap(({ fn, names, read }) => (held?.has(fn) ? names.map(read) : []));
    this.listed = held && new Set([...held, ...objectsBelow(closedOver, (object) => !held.has(object))]);
    this.listedFunctions = held;
  }

  /** Marks what later segments of the plan have brought. */
  catchUp(): this {
    const { values, closures, cells } = this.table;
    for (const value of values.slice(this.known.values))
      if (isObject(value) && this.isCaptured(value)) markShared(value);
    if (closures.length > this.known.closures) {
      const ofWorker = new Set(closures.flatMap(selfReplacedIn));
      const logged = closures.filter(({ fn }) => this.listedFunctions?.has(fn));
      const ofList = this.listed && new Set(logged.flatMap(({ names, cellOf }) => names.map((name) => cellOf?.(name))));
      for (const [id, cell] of cells.entries())
        if (cell && !ofWorker.has(cell) && ofList?.has(cell) !== false) this.cells.set(cell, id);
      for (const cell of this.cells.keys()) markShared(cell as object);
    }
    this.known = { values: values.length, closures: closures.length };
    return this;
  }

  /** Call it before each item. */
  begin(index: number, batchIds: BatchObjectIds | undefined): void {
    // An item must not find what a later one has filled in: the caller takes each entry from the first that has it.
    if (index < this.lastIndex) this.emptyTables();
    this.lastIndex = index;
    if (batchIds && batchIds !== this.lastBatchIds && !this.listed)
      for (const object of batchIds.objects) markShared(object);
    this.lastBatchIds = batchIds;
  }

  /** Fills a place until `emptyTables`, so that later items in this worker are spared the work. */
  keep({ holder, kind, key, value }: Filled): boolean {
    this.kept.push([holder, kind, key, getSlot(holder, kind, key)]);
    return setSlot(holder, kind, key, value);
  }

  emptyTables(): void {
    for (const place of this.kept.splice(0).reverse()) setSlot(...place);
  }

  /** A package's exports and values from `perProcess` are numbered too, but are each process's own. */
  isCaptured(object: object): boolean {
    const { table } = this;
    if (this.cells.has(object)) return true;
    return (
      this.listed?.has(object) !== false &&
      table.idOf(object) !== undefined &&
      (typeof object === 'function' ? this.isOwn(object) : !table.fixed.has(object) || table.weak.includes(object))
    );
  }

  /** The widest shared view or buffer that covers `view`, and where in it `view` starts. */
  anchorOf(view: Memory, batchIds: BatchObjectIds | undefined): [anchor: Memory, offset: number] | undefined {
    const lists = [this.table, batchIds].flatMap((owner) =>
      owner
        ? upsert(this.memories, owner, () =>
            once(() => byBuffer(owner === batchIds ? batchIds.objects : (this.listed ?? this.table.values))),
          )()
        : [],
    );
    if (lists.every(({ size }) => size === 0)) return undefined;
    const { buffer, byteOffset, length } = bytesOf(view);
    for (const anchor of lists.flatMap((list) => list.get(buffer) ?? [])) {
      const offset = byteOffset - bytesOf(anchor).byteOffset;
      if (offset >= 0 && offset + length <= anchor.byteLength) return [anchor, offset];
    }
    return undefined;
  }

  /** The bytes as they were before any item wrote to them. */
  pristineOf(anchor: Memory): Uint8Array {
    return upsert(this.pristine, anchor, () => bytesOf(anchor).slice());
  }
}
