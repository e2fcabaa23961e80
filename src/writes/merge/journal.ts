// What one item reads and writes of the objects that it shares with the caller. Its writes are taken back when it ends,
// so every item starts from the snapshot, and does the same on whichever worker it runs.

import type { BatchObjectIds } from '../../codec/batch-object-ids';
import { upsert } from '../../common/lazy';
import { Patches, type Swap, swapOf } from '../../common/patches';
import { isObject } from '../../common/values';
import { type Wanted, wantedOf } from '../../common/wanted';
import { ABSENT } from '../../objects/compare';
import { type Contents, isBytes, isPlain, WHOLE } from '../../objects/contents';
import { putElements, putWhole } from '../../objects/write';
import { getSlot, setSlot, slotSwap } from '../slots';
import { changesSince, objectsBelow, stateOf } from '../state';
import { forgetReads, markShared } from './brands';
import { MemoryLog } from './memory';
import * as Op from './ops';
import { Pending } from './pending';
import { Reads } from './reads';
import type { Filled, Memory, Shared } from './shared';

const ALL = Number.POSITIVE_INFINITY;

export class Journal {
  readonly pending = new Pending();
  /** The item's writes, as the log has them. */
  readonly ops: unknown[] = [];
  /** Above 0 while a memo of the user's own making is at work. */
  quiet = 0;
  isClosed = false;
  private readonly undo = new Patches();
  /** Takes back what was done to the exposed objects. */
  private strays: Patches | undefined;
  private readonly reads = new Map<object, Reads>();
  /** The parts of the new groups. The caller may have such a group already, and then uses that. */
  private groups: Map<object, Filled> | undefined;
  private memories: Map<Memory, MemoryLog> | undefined;
  /** The objects that code without a tracker may have changed, as they were before. */
  private exposed: Map<object, Contents> | undefined;
  /** The places that the item has filled as a memo is filled. Their data goes to the caller too. */
  private readonly filledTables: Filled[] = [];
  /** What code without a tracker has been handed. */
  readonly handed = { roots: new Set<object>(), searched: new Set<object>(), exposed: new Set<object>() };
  private lastView: [view: Memory, found: [MemoryLog, number] | undefined] | undefined;

  constructor(
    readonly shared: Shared,
    readonly batchIds: BatchObjectIds | undefined,
  ) {}

  isOfBatch(object: object): boolean {
    return this.batchIds?.idOf(object) !== undefined;
  }

  isShared(value: unknown): value is object {
    if (!isObject(value)) return false;
    return (
      this.reads.has(value) ||
      this.shared.isCaptured(value) ||
      this.isOfBatch(value) ||
      this.groups?.has(value) === true ||
      this.shared.memos.has(value)
    );
  }

  readsOf(object: object): Reads {
    return upsert(this.reads, object, () => new Reads());
  }

  /** The log of the shared memory that `view` lies in, and where. */
  memoryOf(view: Memory): [log: MemoryLog, offset: number] | undefined {
    if (this.lastView?.[0] === view) return this.lastView[1];
    const isOfGroup = this.groups?.has(view) || this.shared.memos.has(view);
    const [anchor, offset = 0] = isOfGroup ? [view] : (this.shared.anchorOf(view, this.batchIds) ?? []);
    this.memories ??= new Map();
    const log = anchor && upsert(this.memories, anchor, () => new MemoryLog(anchor, this.shared));
    this.lastView = [view, log && [log, offset]];
    return this.lastView[1];
  }

  read(object: object, kind: number, key: unknown): void {
    this.readsOf(object).add(kind, key, this.ops.length);
  }

  /** Takes back reads that only served a write which the caller will do for itself. */
  retract(object: object, kind: number, key: unknown, count: number): void {
    this.readsOf(object).retract(kind, key, count);
    forgetReads(object);
  }

  /** `op` is `READ_SHAPE`, `READ_ALL` or `READ_DEEP`. */
  readWhole(value: unknown, op: number): void {
    const [memory, offset = 0] = (isBytes(value) && op !== Op.READ_SHAPE && this.memoryOf(value)) || [];
    if (memory) memory.reads(offset, offset + (value as Memory).byteLength);
    else if (this.isShared(value) && !this.readScratch(value, op)) this.readsOf(value).widen(op);
  }

  /** An object that the item has written to is read place by place, so that what it has set there itself is no conflict. */
  private readScratch(object: object, op: number): boolean {
    const reads = this.reads.get(object);
    if (!reads?.hasOwn || reads.isWiped || this.groups?.has(object)) return false;
    const { slots, list, whole } = stateOf(object, false);
    if (list || whole !== undefined) return false;
    reads.keys ??= slots.filter((_, at) => at % 3 === 1);
    if (op === Op.READ_SHAPE) return true;
    for (let at = 0; at < slots.length; at += 3) this.read(object, slots[at] as number, slots[at + 1]);
    const enters = (part: object): boolean => part === object || !this.isShared(part);
    for (const part of op === Op.READ_DEEP ? objectsBelow(object, enters) : [])
      if (!enters(part) && typeof part !== 'function') this.readsOf(part).widen(op);
    return true;
  }

  /** Call it before a write. A memo's value that is written to gathers something, and so is a group. */
  touch(object: object): void {
    const filled = this.groups?.has(object) ? undefined : this.shared.memos.get(object);
    if (!filled) return;
    this.retract(filled.holder, filled.kind, filled.key, ALL);
    this.ensure(filled);
  }

  /** Writes in the worker, until the item ends. */
  put(object: object, kind: number, key: unknown, value: unknown): boolean {
    const isOfLength = Array.isArray(object) && (key === 'length' || (key as number) >= object.length);
    if (isOfLength) this.keepTail(object, Math.min(object.length, key === 'length' ? Number(value) || 0 : ALL));
    else this.undo.add(slotSwap(object, kind, key, getSlot(object, kind, key)));
    return setSlot(object, kind, key, value);
  }

  /** Makes a change that a second call of `swap` takes back. */
  swap(swap: Swap): void {
    swap();
    this.undo.add(swap);
  }

  /** Has the elements from `from` on put back. */
  keepTail(array: unknown[], from: number): void {
    const read = (): unknown[] => (array.length === from ? [] : Array.prototype.slice.call(array, from));
    this.undo.add(swapOf(read(), read, (tail) => putElements(array, tail, from)));
  }

  set(object: object, kind: number, key: unknown, value: unknown): boolean {
    this.touch(object);
    if (!this.put(object, kind, key, value)) return false;
    if (value === ABSENT) this.ops.push(Op.DELETE, object, kind, key);
    else this.ops.push(Op.SET, object, kind, key, value);
    const reads = this.readsOf(object);
    reads.own(kind, key);
    reads.isWiped ||= value === 0 && key === 'length' && Array.isArray(object);
    return true;
  }

  private newParts(value: unknown): object[] {
    const isNew = (object: object): boolean => !this.isShared(object) && this.shared.isOwn(object);
    return isObject(value)
      ? [...objectsBelow(value, isNew)].filter((part) => typeof part !== 'function' && isNew(part))
      : [];
  }

  private isPlainData(value: unknown): boolean {
    const isNew = (object: object): boolean => !this.shared.isCaptured(object) && !this.isOfBatch(object);
    return (
      !isObject(value) ||
      [...objectsBelow(value, (part) => isNew(part) && isPlain(part))].every((part) => !isNew(part) || isPlain(part))
    );
  }

  private outermostOf(part: object): Filled | undefined {
    const filled = this.shared.memos.get(part);
    return filled && (this.outermostOf(filled.holder) ?? filled);
  }

  private ensure(filled: Filled): void {
    const { holder, kind, key, form, value } = filled;
    this.touch(holder);
    const isPart = (object: object): boolean => this.shared.memos.get(object) === filled;
    const parts = form & Op.IS_MEMO ? [...objectsBelow(value as object, isPart)].filter(isPart) : this.newParts(value);
    this.ops.push(Op.ENSURE, holder, kind, key, form, value, parts.length > 0 ? parts.slice(1) : undefined);
    this.groups ??= new Map();
    for (const part of parts) this.groups.set(part, filled);
    parts.forEach(markShared);
    if (parts.length > 0) this.readsOf(holder).own(kind, key);
  }

  /** The code has found the place empty, and stores `value` only for that reason. */
  fill(filled: Filled): boolean {
    const { holder, kind, key, form, value } = filled;
    const reads = this.readsOf(holder);
    const test = reads.find(kind, key);
    const held = getSlot(holder, kind, key);
    // Each worker makes its own helper, such as a parser.
    if (this.shared.cells.has(holder) && !test?.isOwn && !this.isPlainData(value))
      return setSlot(holder, kind, key, value);
    if (form & Op.IS_MEMO && !test?.isOwn && (!test || this.ops.length === test.at)) {
      for (const part of this.newParts(value)) {
        this.shared.memos.set(part, filled);
        markShared(part);
      }
      const isOfCaller = !isObject(key) || this.isShared(key);
      if (isOfCaller) this.filledTables.push(filled);
      return isOfCaller ? this.shared.keep(filled) : setSlot(holder, kind, key, value);
    }
    // `place = place || value` stores what is there already.
    if (held !== ABSENT && Object.is(held, value) && !Op.isEmpty(form, held, true)) return true;
    // What the item has written since the test, it may have written only because the place was empty.
    if (!test || test.isOwn || this.ops.length > test.at) return this.set(holder, kind, key, value);
    this.ensure(filled);
    if (reads.find(kind, key)?.isOwn || !(form & Op.KEEPS_VALUE)) this.retract(holder, kind, key, 1);
    return this.put(holder, kind, key, value);
  }

  /** The object is about to be handed to code without a tracker. That may read it too, so it is logged as read. */
  expose(object: object): void {
    this.readWhole(object, Op.READ_ALL);
    this.exposed ??= new Map();
    upsert(this.exposed, object, () => stateOf(object));
  }

  /** Logs what has become of the exposed objects. */
  private takeInExposed(exposed: Map<object, Contents>): Patches {
    const strays = new Patches();
    for (const [object, state] of exposed) {
      const found = changesSince(state, object);
      if (found.length > 0) this.touch(object);
      for (const { kind, key, was, value } of found) {
        if (kind === WHOLE) {
          const read = (): unknown => stateOf(object).whole;
          const [memory, offset = 0] = (isBytes(object) && this.memoryOf(object)) || [];
          this.ops.push(...(memory ? [Op.PUT_BYTES, memory.anchor, offset, read()] : [Op.PUT_WHOLE, object, read()]));
          strays.add(swapOf(was, read, (whole) => putWhole(object, whole)));
        } else {
          this.ops.push(...(value === ABSENT ? [Op.DELETE, object, kind, key] : [Op.SET, object, kind, key, value]));
          strays.add(slotSwap(object, kind, key, was));
        }
      }
    }
    return strays;
  }

  /** Takes the item's writes back, so that another item can run. */
  revert(): void {
    this.strays = this.exposed && this.takeInExposed(this.exposed);
    this.strays?.revert();
    this.undo.revert();
    if (this.memories) for (const memory of this.memories.values()) memory.revert();
  }

  apply(): void {
    for (const memory of this.memories?.values() ?? []) memory.apply();
    this.undo.apply();
    this.strays?.apply();
  }

  /** A new group that is kept elsewhere too, or returned, cannot be swapped for the caller's. */
  private readLeakedGroups(log: unknown[]): void {
    const { ops, groups } = this;
    const values = [log[0]];
    for (let at = 0; at < ops.length; at += Op.LENGTHS[ops[at] as number]) {
      if (ops[at] === Op.SET) values.push(ops[at + 3], ops[at + 4]);
      if (ops[at] === Op.PUSH) values.push(ops[at + 2]);
    }
    for (const part of values.some(isObject) ? objectsBelow(values, (object) => !this.isShared(object)) : []) {
      const filled = groups?.get(part);
      if (filled) log.push(Op.READ, filled.holder, filled.kind, filled.key);
    }
  }

  /** Takes the writes back for good, and gives the log. */
  close(result: unknown, wanted: Wanted): unknown[] {
    const { ops } = this;
    const given = wanted === 'nothing' ? undefined : this.pending.end(result, wanted === 'value');
    const log: unknown[] = [wantedOf(result, wanted)];
    const bytes: unknown[] = [];
    // A new object may have gained a shared part between two calls that it was handed to.
    if (this.handed.roots.size > 0)
      for (const part of objectsBelow([...this.handed.roots], (object) => !this.isShared(object)))
        if (this.isShared(part) && typeof part !== 'function') this.readWhole(part, Op.READ_DEEP);
    for (const memory of this.memories?.values() ?? []) {
      const isMemo = !this.groups?.has(memory.anchor) && this.shared.memos.has(memory.anchor);
      if (!isMemo) memory.writeReads(log);
      memory.writeWrites(bytes);
    }
    this.revert();
    this.isClosed = true;
    if (this.groups?.size) this.readLeakedGroups(log);
    if (given !== undefined) ops[given] = (ops[given] as number) + Op.GIVES;
    for (const [object, reads] of this.reads)
      if (this.groups?.has(object) || !this.shared.memos.has(object)) reads.writeTo(log, object);
    for (const { holder, kind, key, form, value } of this.filledTables) {
      const isThere = Object.is(getSlot(holder, kind, key), value) && !this.groups?.has(value as object);
      if (!isThere || !this.isPlainData(value)) continue;
      // An inner table of a nested one is no object of the caller's, so the outer one goes again.
      const outer = this.groups?.has(holder) ? undefined : this.outermostOf(holder);
      if (!outer) log.push(Op.KEEP, holder, kind, key, form, value);
      else if (this.isPlainData(outer.value))
        log.push(Op.KEEP, outer.holder, outer.kind, outer.key, outer.form | Op.IS_NESTED, outer.value);
    }
    for (const part of ops) log.push(part);
    return bytes.length > 0 ? log.concat(bytes) : log;
  }
}
