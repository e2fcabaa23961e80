// A property, an entry or a private field, as rewritten code reads and writes it.

import { builtin } from '../../common/lazy';
import { type Bag, isObject } from '../../common/values';
import { ABSENT } from '../../objects/compare';
import { ENTRY, PROPERTY } from '../../objects/contents';
import { chainFrom } from '../../objects/prototypes';
import { collectionOf } from '../../objects/write';
import type { Journal } from './journal';
import type { MemoryLog } from './memory';
import * as Op from './ops';

const { isTypedArray, isRegExp } = builtin('util').types;

function isIndex(key: unknown): key is number {
  return typeof key === 'number' && key >>> 0 === key;
}

/** One spelling for each property: a list's index is a number. */
export function keyIn(object: object, key: unknown): PropertyKey {
  const isList = Array.isArray(object) || ArrayBuffer.isView(object);
  if (typeof key === 'symbol' || (isList && isIndex(key))) return key;
  const text = String(key);
  return isList && isIndex(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}

function elementOf(
  journal: Journal,
  array: Uint8Array,
  key: unknown,
): [memory: MemoryLog, from: number, to: number] | undefined {
  const index = keyIn(array, key);
  const [memory, offset = 0] = (typeof index === 'number' && index < array.length && journal.memoryOf(array)) || [];
  const from = offset + (index as number) * (memory ? array.BYTES_PER_ELEMENT : 0);
  return memory && [memory, from, from + array.BYTES_PER_ELEMENT];
}

export function readProperty(journal: Journal, object: unknown, given: unknown): void {
  if (ArrayBuffer.isView(object)) {
    const [memory, from, to] = (isTypedArray(object) && elementOf(journal, object as Uint8Array, given)) || [];
    memory?.reads(from as number, to as number);
    return;
  }
  if (!journal.isShared(object)) return;
  const key = keyIn(object, given);
  if (key === 'size' && collectionOf(object)) journal.readWhole(object, Op.READ_SHAPE);
  // An element that is empty may be about to be filled, and then its read is taken back.
  else if (typeof key === 'number' && (object as Bag)[key]) journal.readsOf(object).addElement(key);
  else if (object instanceof URL) journal.readWhole(object, Op.READ_ALL);
  else journal.read(object, PROPERTY, key);
}

function isAccessor(object: object, key: PropertyKey): boolean {
  if (!(key in object)) return false;
  const holder = Object.hasOwn(object, key) ? object : chainFrom(object).find((each) => Object.hasOwn(each, key));
  return !holder || !('value' in (Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor));
}

/** Whether `get` and `set` are the language's own. */
export function isPlainMap(object: unknown): boolean {
  const methods = isObject(object) && (collectionOf(object) as Map<unknown, unknown> | undefined);
  return Boolean(methods && methods.get === (object as Bag).get && methods.set === (object as Bag).set);
}

export class TrackedPlace {
  /** The last one whose value was read. */
  static last: TrackedPlace | undefined;

  private first: { value: unknown } | undefined;

  /** `journal` gives the running item's, each time: the code may await between two steps. */
  constructor(
    private readonly journal: () => Journal | undefined,
    readonly object: object,
    readonly kind: number,
    readonly key: unknown,
    private readonly access?: [get: (object: object) => unknown, set: (object: object, value: unknown) => void],
  ) {}

  private get held(): unknown {
    const { object, kind, key } = this;
    if (kind === PROPERTY) return (object as Bag)[key as string];
    return this.access ? this.access[0](object) : (object as Map<unknown, unknown>).get(key);
  }

  private store(value: unknown): void {
    const { object, kind, key } = this;
    if (kind === PROPERTY) (object as Bag)[key as string] = value;
    else if (this.access) this.access[1](object, value);
    else (object as Map<unknown, unknown>).set(key, value);
  }

  /** The journal, if the place is one that it logs. A setter is the user's code, and logs for itself. */
  private get keeper(): Journal | undefined {
    const { object, kind, key } = this;
    const journal = this.journal();
    if (!journal?.isShared(object) || ArrayBuffer.isView(object)) return undefined;
    if (key === 'lastIndex' && isRegExp(object)) return undefined;
    return kind === PROPERTY && isAccessor(object, key as string) ? undefined : journal;
  }

  private get name(): unknown {
    return this.kind === PROPERTY ? keyIn(this.object, this.key) : this.key;
  }

  private noteRead(journal: Journal | undefined): void {
    if (journal && this.kind === PROPERTY) readProperty(journal, this.object, this.key);
    else if (journal?.isShared(this.object)) journal.read(this.object, this.kind, this.key);
  }

  get v(): unknown {
    this.noteRead(this.journal());
    const value = this.held;
    TrackedPlace.last = this;
    return value;
  }

  set v(value: unknown) {
    const { keeper, object } = this;
    // A write that fails is made again, to fail as the language has it.
    if (keeper?.set(object, this.kind, this.name, value)) return;
    const journal = keeper ? undefined : this.journal();
    const [memory, from, to] =
      (journal && isTypedArray(object) && elementOf(journal, object as Uint8Array, this.key)) || [];
    if (memory) journal?.touch(memory.anchor);
    memory?.prepare();
    if (object instanceof URL && journal?.isShared(object)) journal.expose(object);
    this.store(value);
    memory?.wrote(from as number, to as number);
  }

  fill(form: number, value: unknown): void {
    const { keeper, object: holder, kind } = this;
    if (keeper?.fill({ holder, kind, key: this.name, form, value })) return;
    this.v = value;
  }

  /** For a tally whose amount is yet to be worked out. A map of the user's own making is left to its own methods. */
  readFirst(): this {
    if (this.kind !== ENTRY || isPlainMap(this.object)) this.first = { value: this.held };
    return this;
  }

  /** Gives the value of the expression. `wasRead` says that the code has read the place for this alone. */
  add(use: number, form: number, amount: unknown, start: unknown, wasRead: boolean): unknown {
    const { keeper, object, kind } = this;
    const journal = keeper ?? this.journal();
    const element = journal && isTypedArray(object) ? elementOf(journal, object as Uint8Array, this.key) : undefined;
    const { first } = this;
    const hasMoved = first && (keeper || element) && !Object.is(first.value, this.held);
    // The item has written the place since, and so a read of it would not count.
    if (hasMoved) journal?.readWhole(object, Op.READ_ALL);
    const isMergeable =
      (keeper || element) &&
      !hasMoved &&
      (typeof amount !== 'object' || amount === null) &&
      (kind !== PROPERTY || this.key !== 'length' || !Array.isArray(object));
    if (!isMergeable) this.noteRead(journal);
    const [sum, value] = Op.tally(form, first ? first.value : this.held, amount, start);
    if (!journal || !isMergeable) {
      this.v = sum;
      return value;
    }
    journal.touch(element?.[0].anchor ?? object);
    let at: number | undefined = journal.ops.length;
    if (element) {
      const [memory, from, to] = element;
      const type = (object as Uint8Array)[Symbol.toStringTag];
      if (memory.adds(from, to)) journal.ops.push(Op.ADD_BYTES, memory.anchor, from, type, form, amount);
      this.store(sum);
      at = undefined;
    } else {
      if (!journal.put(object, kind, this.name, sum)) this.store(sum);
      journal.ops.push(Op.ADD, object, kind, this.name, form, amount, start);
      if (wasRead) journal.retract(object, kind, this.name, 1);
    }
    if (kind !== ENTRY) journal.pending.add(use, value, at, () => this.noteRead(journal));
    return value;
  }
}

export function removeProperty(journal: Journal | undefined, object: object, key: unknown): boolean {
  const isLogged = journal?.isShared(object) && journal.set(object, PROPERTY, keyIn(object, key), ABSENT);
  return isLogged || delete (object as Bag)[key as string];
}
