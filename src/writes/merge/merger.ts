// Applies the items' logs to the caller's objects, in input order.

import { inspectedClasses } from '../../capture/naming/classes';
import type { Variables } from '../../capture/plan';
import { isSameThroughout } from '../../codec/objects/unchanged';
import { builtin, upsert } from '../../common/lazy';
import { type AnyFunction, type Bag, isObject, isProxy } from '../../common/values';
import { ABSENT } from '../../objects/compare';
import type { Contents } from '../../objects/contents';
import { bytesOf, forEachPart, isBytes, PROPERTY } from '../../objects/contents';
import { walk } from '../../objects/walk';
import { collectionOf, putWhole } from '../../objects/write';
import { conflictError } from '../messages';
import type { Written } from '../notes';
import { getSlot, setSlot, spellStep } from '../slots';
import { stateOf } from '../state';
import { type Mark, Marks } from './marks';
import * as Op from './ops';
import type { Memory } from './shared';
import { variableNames } from './variables';

const { isSet, isWeakSet } = builtin('util').types;

/** What the code would find there: an inherited property counts. */
function heldAt(object: object, kind: number, key: unknown): unknown {
  const held = kind === PROPERTY ? (object as Bag)[key as string] : getSlot(object, kind, key);
  return held === ABSENT ? undefined : held;
}

function pathTo({ object, place }: Mark, roots: Variables): string {
  const variable = variableNames.get(object);
  if (variable) return variable;
  const paths = new Map<object, string>();
  for (const [name, value] of roots) if (isObject(value) && !paths.has(value)) paths.set(value, name);
  const isIt = (value: unknown): boolean =>
    value === object || (isBytes(value) && isBytes(object) && bytesOf(value).buffer === bytesOf(object).buffer);
  let found: object | undefined;
  const open = (value: object): Contents | false => {
    if (isIt(value)) found ??= value;
    return !found && !isProxy(value) && stateOf(value, false);
  };
  walk([...paths.keys()], open, (part, holder, kind, key) => paths.set(part, paths.get(holder) + spellStep(kind, key)));
  return (
    (found ? paths.get(found) : '…') + (place ? spellStep(...place, found && (isSet(object) || isWeakSet(object))) : '')
  );
}

/** Whether an item that adds the rest of `keys` leaves the object with just those, in their order. */
function startsWith(keys: unknown[], object: object): boolean {
  return stateOf(object, false).slots.every((key, at) => at % 3 !== 1 || Object.is(key, keys[(at - 1) / 3]));
}

/** Adds the entries of a nested table that `table` lacks. */
function addMissing(table: object, more: object): void {
  const pairs = new Map([[more, table]]);
  for (const [from, to] of pairs) {
    const { slots } = stateOf(from, false);
    for (let at = 0; at < slots.length; at += 3) {
      const [kind, key, value] = [slots[at] as number, slots[at + 1], slots[at + 2]];
      const held = getSlot(to, kind, key);
      if (held === ABSENT) setSlot(to, kind, key, value);
      else if (isObject(held) && isObject(value) && Object.getPrototypeOf(held) === Object.getPrototypeOf(value))
        pairs.set(value, held);
    }
  }
}

/** A group that an item has made, and the one that an earlier item had put in its place. */
interface DuplicateGroup {
  object: object | undefined;
  /** The earlier item. */
  mark: Mark;
}

/** A write to one place, with what that held before. */
interface Store {
  object: object;
  kind: number;
  key: unknown;
  was: unknown;
  op: number;
}

export class Merger {
  readonly marks = new Marks();
  private readonly twins = new Map<unknown, DuplicateGroup>();
  /** Of the item that is being merged: where its log fills a place, and what it has stored. */
  private fills: number[] = [];
  private stores: Store[] = [];
  private roots: () => Variables = () => this.variables;

  constructor(
    private readonly variables: Variables,
    private readonly itemName: string,
    /** Told of a table that two items have filled with different values. */
    private readonly onDiffering: (path: string) => void,
    private readonly writeOf: (path: string) => Written,
  ) {}

  /** Gives the item's result. Throws a `ConflictError`, with nothing of the item applied. */
  merge(log: unknown[], index: number, item: unknown): unknown {
    if (this.twins.size > 0) this.twins.clear();
    const lengthAt = (at: number): number => Op.LENGTHS[(log[at] as number) % Op.GIVES];
    this.roots = () => [...this.variables, [this.itemName, item]];
    this.fills = [];
    for (let at = 1; at < log.length; at += lengthAt(at)) if (log[at] === Op.ENSURE) this.fills.push(at);
    for (const at of this.fills) this.findTwin(log, at);
    for (let at = 1; at < log.length; at += lengthAt(at)) {
      const mark = this.clash(log, at);
      if (mark && !((log[at] as number) < Op.SET && this.isFilledAlike(log, mark)))
        throw conflictError(this.writeOf(pathTo(mark, this.roots())), mark.index, index);
    }
    let [result] = log;
    for (let at = 1; at < log.length; at += lengthAt(at)) {
      const value = (log[at] as number) >= Op.SET ? this.apply(log, at, index) : undefined;
      if ((log[at] as number) >= Op.GIVES) result = value;
    }
    if (this.stores.length > 0) this.markStores(index);
    return result;
  }

  /** Whether both items have only filled the place. The first one's value stays, and this item has gone on with its own. */
  private isFilledAlike(log: unknown[], { object, place }: Mark): boolean {
    const [kind, key] = place ?? [];
    const at = this.fills.find(
      (each) => this.targetAt(log, each) === object && log[each + 2] === kind && log[each + 3] === key,
    );
    return (
      at !== undefined && this.marks.isOnlyFilled(object, key) && this.compare(object, kind as number, key, log[at + 5])
    );
  }

  /** Tells if the place holds something other than `value`. Gives false, having not, if an item has changed what it holds. */
  private compare(object: object, kind: number, key: unknown, value: unknown): boolean {
    const held = heldAt(object, kind, key);
    if (isObject(held) && this.marks.ofAllBelow(held)) return false;
    if (
      !Object.is(held, value) &&
      !(isObject(held) && isObject(value) && isSameThroughout(held, value, inspectedClasses))
    )
      this.onDiffering(pathTo({ index: -1, object, place: [kind, key] }, this.roots()));
    return true;
  }

  /** No later item depends on whether a memo has an entry, so none is marked. */
  private keep(object: object, kind: number, key: unknown, form: number, value: unknown): void {
    const held = heldAt(object, kind, key);
    if (Op.isEmpty(form & 3 ? form : Op.NULLISH, held, getSlot(object, kind, key) !== ABSENT))
      setSlot(object, kind, key, value);
    else if (!(form & Op.IS_NESTED) && form & 3) this.compare(object, kind, key, value);
    else if (isObject(held) && isObject(value)) addMissing(held, value);
  }

  /** A place that the item has put back as it was has not been written. */
  private markStores(index: number): void {
    const { stores, marks } = this;
    this.stores = [];
    const firsts = new Map<object, Map<unknown, Store>[]>();
    const isBack = (store: Store): boolean => {
      const byKind = upsert(firsts, store.object, () => []);
      byKind[store.kind] ??= new Map();
      const { was } = upsert(byKind[store.kind], store.key, () => store);
      return Object.is(was, getSlot(store.object, store.kind, store.key));
    };
    for (const store of stores) {
      const { object, kind, key, was, op } = store;
      if (stores.length > 1 && isBack(store)) continue;
      if (op === Op.PUSH) marks.push(index, object as unknown[], was as number);
      else if (key === 'length' && Array.isArray(object)) marks.whole(index, object);
      else marks.place(index, object, kind, key, was === ABSENT || op === Op.DELETE, op === Op.ENSURE);
    }
  }

  private targetAt(log: unknown[], at: number): object | undefined {
    const twin = this.twins.size > 0 ? this.twins.get(log[at + 1]) : undefined;
    return twin ? twin.object : (log[at + 1] as object);
  }

  private findTwin(log: unknown[], at: number): void {
    const [kind, key, form, value, parts] = log.slice(at + 2, at + 7) as [number, unknown, number, unknown, object[]?];
    const holder = this.targetAt(log, at);
    if (!holder || !parts || Op.isEmpty(form, heldAt(holder, kind, key), getSlot(holder, kind, key) !== ABSENT)) return;
    const index = this.marks.writerOfPlace(holder, kind, key) ?? this.twins.get(log[at + 1])?.mark.index ?? -1;
    const mark: Mark = { index, object: holder, place: [kind, key] };
    const pairs: [object, unknown][] = [[value as object, heldAt(holder, kind, key)]];
    for (const [made, held] of pairs) {
      if (this.twins.has(made) || !(made === value || parts.includes(made))) continue;
      const isAlike = isObject(held) && Object.getPrototypeOf(held) === Object.getPrototypeOf(made);
      this.twins.set(made, { object: isAlike ? held : undefined, mark });
      forEachPart(stateOf(made, false), (part, partKind, partKey) =>
        pairs.push([part, isAlike ? getSlot(held, partKind, partKey) : undefined]),
      );
    }
  }

  /** The earlier write that makes this entry of the log unsafe. */
  private clash(log: unknown[], at: number): Mark | undefined {
    const { marks } = this;
    const op = log[at] as number;
    const twin = this.twins.size > 0 ? this.twins.get(log[at + 1]) : undefined;
    if (op >= Op.SET || (twin && (op !== Op.READ || !twin.object)))
      return op >= Op.SET && twin?.object ? undefined : twin?.mark;
    const object = twin?.object ?? (log[at + 1] as object);
    const [a, b] = [log[at + 2] as number, log[at + 3] as number];
    if (op === Op.READ_KEYS) return startsWith(log[at + 2] as unknown[], object) ? undefined : marks.ofShape(object);
    if (op === Op.READ_RUN) return marks.ofRun(object, a, b);
    if (op === Op.READ_BYTES) return marks.ofBytes(object as Memory, a, b);
    if (op !== Op.READ)
      return op === Op.READ_SHAPE
        ? marks.ofShape(object)
        : op === Op.READ_ALL
          ? marks.ofAll(object)
          : marks.ofAllBelow(object);
    let index = marks.writerOfPlace(object, a, b);
    if (twin && index === undefined) {
      const seen = getSlot(log[at + 1] as object, a, b);
      if (!Object.is(this.twins.get(seen)?.object ?? seen, getSlot(object, a, b))) index = twin.mark.index;
    }
    return index === undefined ? undefined : { index, object, place: [a, b] };
  }

  private store(index: number, object: object, kind: number, key: unknown, value: unknown, op = Op.SET): void {
    const was = getSlot(object, kind, key);
    if (Object.is(was, value)) return;
    this.stores.push({ object, kind, key, was, op });
    if (!setSlot(object, kind, key, value))
      throw new TypeError(`Item ${index} wrote to ${String(key)} of an object that the caller has frozen since.`);
  }

  private apply(log: unknown[], at: number, index: number): unknown {
    const object = this.targetAt(log, at) as object;
    const [a, b, c] = [log[at + 2] as number, log[at + 3], log[at + 4]];
    switch ((log[at] as number) % Op.GIVES) {
      case Op.SET:
        return this.store(index, object, a, b, c);
      case Op.DELETE:
        return this.store(index, object, a, b, ABSENT, Op.DELETE);
      case Op.PUSH:
        this.stores.push({ object, kind: PROPERTY, key: 'length', was: (object as unknown[]).length, op: Op.PUSH });
        return Array.prototype.push.call(object, a);
      case Op.ADD: {
        const [sum, value] = Op.tally(c as number, heldAt(object, a, b), log[at + 5], log[at + 6]);
        this.store(index, object, a, b, sum);
        return value;
      }
      case Op.ENSURE:
        return (
          Op.isEmpty(c as number, heldAt(object, a, b), getSlot(object, a, b) !== ABSENT) &&
          this.store(index, object, a, b, log[at + 5], Op.ENSURE)
        );
      case Op.KEEP:
        return this.keep(object, a, b, c as number, log[at + 5]);
      case Op.PUT_BYTES:
        this.marks.bytes(index, object as Memory, a, a + (b as Uint8Array).length);
        return bytesOf(object as Memory).set(b as Uint8Array, a);
      case Op.ADD_BYTES: {
        const { buffer, byteOffset } = bytesOf(object as Memory);
        const element = new ((globalThis as Bag)[b as string] as Uint8ArrayConstructor)(
          buffer as ArrayBuffer,
          byteOffset + a,
          1,
        );
        this.marks.bytes(index, object as Memory, a, a + element.byteLength);
        element[0] = Op.tally(c as number, element[0], log[at + 5], undefined)[0] as number;
        return undefined;
      }
      case Op.RESHAPE:
        if (/^define|Prototype/.test(String(a))) this.marks.whole(index, object);
        return (Object[Op.RESHAPERS.find((name) => name === String(a)) ?? 'freeze'] as AnyFunction)(
          object,
          ...(b as unknown[]),
        );
      default:
        this.marks.whole(index, object);
        return log[at] === Op.CLEAR ? collectionOf(object)?.clear.call(object) : putWhole(object, a);
    }
  }
}
