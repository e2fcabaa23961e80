// Writes values, in one pass. Primitives, arrays and rows are handled here; the rest goes to `special.ts`.
import { LimitError } from '../../common/errors';
import { builtin } from '../../common/lazy';
import { MAX_DEPTH } from '../../common/limits';
import type { ClosureWriter } from '../closure/closure-writer';
import { releaseInspector } from '../inspect/session';
import { type External, externalOf, externals } from '../modules/externals';
import { Refusal, under } from '../refusal';
import { writeByReference } from './by-reference';
import { Detours, type Escape, RESTART } from './detours';
import { mayHaveExtraKeys } from './extra-keys';
import { layoutOf } from './layout';
import { writeObject, writePrototype } from './object-writer';
import { MAX_SHAPE_KEYS, MAX_SHAPES, ShapeTree } from './shapes';
import { writeSpecial, writeTail } from './special';
import { Met, type Table } from './table';
import * as Tag from './tags';
import { LONG_STRING_LENGTH, tooLarge, Writer } from './writer';

/** Lets classes and symbols be stored by name. */
export interface Names {
  nameOf(value: unknown): string | undefined;
  valueOf(name: string): unknown;
}

export interface Policy {
  table: Table;
  /** A plan is a snapshot that workers keep; an item goes to a worker; a result comes from one. */
  role: 'plan' | 'item' | 'result';
  /** Whether the table's objects are known not to have changed since they were sent. */
  trustsTable?: boolean;
  /** Adds a class, symbol or promise to the plan, so that it is sent once and keeps its identity. */
  promote?(value: unknown): void;
  /** Whether what the user's modules export crosses by reference, as with packages. */
  importOwn?: boolean;
  sharesMemory?: boolean;
  /** Whether the packet may be sent later, after the buffers in it have changed. */
  copiesBytes?: boolean;
  names?: Names;
  /** Refuses anything that holds code. */
  dataOnly?: boolean;
  /** The functions that the caller handed over, and their `this`. */
  roots?: unknown[];
  thisArg?: { value: unknown };
}

const { isProxy } = builtin('util').types;
const { getOwnPropertyDescriptor, getOwnPropertyNames, getOwnPropertySymbols, getPrototypeOf, isExtensible } = Object;
const lookupGetter = (Object.prototype as { __lookupGetter__(key: number): unknown }).__lookupGetter__;

const MAX_STACKED = 100;

function tooDeep(): LimitError {
  const message = `A value is nested more than ${MAX_DEPTH} levels deep. Flatten it: a long chain can be an array.`;
  return new LimitError(message, 'depth', MAX_DEPTH);
}

/** The state of one value's encoding, beyond the bytes. */
export class Pass extends Met {
  closures: ClosureWriter | undefined;
  readonly promises: Promise<unknown>[] = [];
  readonly exports = new Set<External>();
  /** For methods and arrows, the object that has them as a property. */
  readonly holders = new Map<unknown, object>();
  /** Objects of packages that a fresh copy may hold less in, each with a way to list the keys in question. */
  readonly incomplete = new Map<object, (holder: object) => PropertyKey[]>();
  /** Write the contents of the objects that were left hollow. */
  readonly postponed: (() => void)[] = [];
  hasInstances = false;
  /** The table's object whose copy is about to be written. */
  copying: unknown;
}

export class Encoder {
  readonly out = new Writer();
  /** The objects, symbols and long strings of the current value, numbered as the decoder will number them. */
  seen = new Map<unknown, number>();
  escape: Escape | undefined;
  private currentPass: Pass | undefined;
  private currentDetours: Detours | undefined;
  private shapes: ShapeTree | undefined;
  private shapeCount = 0;
  private depth = 0;
  /** The depth at which the call stack was last empty. */
  private stackBase = 0;
  private checkedAt = 0;

  constructor(readonly policy: Policy) {}

  get pass(): Pass {
    this.currentPass ??= new Pass();
    return this.currentPass;
  }

  get detours(): Detours {
    this.currentDetours ??= new Detours();
    return this.currentDetours;
  }

  /** Adds one value, with an identity of its own. If it throws, nothing has been added. */
  add(value: unknown): void {
    if (typeof value === 'number') this.number(value);
    else this.attempt(value, 0);
  }

  /** Adds the first of `values`, as one array, until they pass `maxBytes`. Gives how many. */
  addSome(values: unknown[], maxBytes: number): number {
    return this.attempt(values, maxBytes);
  }

  private attempt(value: unknown, maxBytes: number): number {
    const mark = this.out.mark();
    const { shapeCount } = this;
    const isGraph =
      typeof value === 'object' ? value !== null : typeof value === 'function' || typeof value === 'symbol';
    this.currentDetours = undefined;
    for (;;) {
      if (this.seen.size > 0) this.seen = new Map();
      this.currentPass = undefined;
      this.escape = undefined;
      this.depth = 0;
      this.stackBase = 0;
      const indexed = externals.size;
      this.checkedAt = indexed;
      let count = 1;
      let failure: { error: unknown } | undefined;
      try {
        if (maxBytes > 0) count = this.prefix(value as unknown[], maxBytes);
        else this.write(value);
        if (isGraph) this.finishGraph();
        this.checkIndex();
        return count;
      } catch (error) {
        // A package that was indexed on the way may turn out to own what failed.
        if (error !== RESTART && externals.size === indexed && !this.takeEscape()) failure = { error };
      } finally {
        releaseInspector();
      }
      this.out.rewind(mark);
      this.shapes = undefined;
      this.shapeCount = shapeCount;
      if (failure) throw asLimit(failure.error);
    }
  }

  private finishGraph(): void {
    if (this.currentPass || this.policy.table.weak.length > 0) writeTail(this);
    this.out.byte(Tag.END);
  }

  private takeEscape(): boolean {
    this.escape?.take();
    return this.escape !== undefined;
  }

  /** Starts again if something written as a copy has since turned out to be a package's. */
  checkIndex(): void {
    if (externals.size === this.checkedAt) return;
    this.checkedAt = externals.size;
    for (const value of [...this.seen.keys(), ...(this.currentPass?.closures?.modules.narrowed ?? [])]) {
      if (typeof value === 'function' || this.currentPass?.fixed.has(value)) continue;
      if (externalOf(value, this.policy.importOwn)) throw RESTART;
    }
  }

  /** Runs `write`; if anything that it reaches fails, now or later, `take` is called and the value starts again. */
  withEscape(take: () => void, write: () => void): void {
    const outer = this.escape;
    this.escape = { take, outer };
    write();
    this.escape = outer;
  }

  /** Arrays and rows fit on the call stack to the full depth. Other objects take too many frames for that. */
  get isStackDeep(): boolean {
    return this.depth - this.stackBase > MAX_STACKED;
  }

  /** Runs `fill` after the rest of the value, on an empty stack. */
  postpone(fill: () => void): void {
    const place = { depth: this.depth, stackBase: this.depth, escape: this.escape };
    this.pass.postponed.push(() => {
      Object.assign(this, place);
      this.out.byte(Tag.FILL_OBJECT);
      fill();
      Object.assign(this, { depth: 0, stackBase: 0, escape: undefined });
    });
  }

  note(value: unknown): void {
    this.seen.set(value, this.seen.size);
  }

  /** Whether the other side has `value`, or will have by the time it reads on. */
  has(value: unknown): boolean {
    return this.seen.has(value) || this.policy.table.idOf(value) !== undefined;
  }

  write(value: unknown): void {
    const { out } = this;
    if (typeof value === 'number') this.number(value);
    else if (typeof value === 'string') {
      if (value.length >= LONG_STRING_LENGTH) this.reference(value);
      else {
        out.byte(Tag.STRING);
        out.shortString(value);
      }
    } else if (typeof value === 'boolean') out.byte(value ? Tag.TRUE : Tag.FALSE);
    else if (value === undefined) out.byte(Tag.UNDEFINED);
    else if (value === null) out.byte(Tag.NULL);
    else if (typeof value === 'bigint') {
      out.byte(Tag.BIGINT);
      out.longString(value.toString(16));
    } else this.reference(value);
  }

  writeUnder(step: PropertyKey, value: unknown): void {
    try {
      this.write(value);
    } catch (error) {
      throw under(step, error);
    }
  }

  private number(value: number): void {
    if ((value | 0) === value && (value !== 0 || 1 / value > 0)) this.out.int(Tag.INT, value);
    else this.out.float(Tag.FLOAT, value);
  }

  private reference(value: unknown): void {
    const id = this.seen.get(value);
    if (id !== undefined) {
      this.out.byte(Tag.SEEN);
      this.out.count(id);
      return;
    }
    if (writeByReference(this, value)) return;
    if (++this.depth > MAX_DEPTH) throw tooDeep();
    if (typeof value !== 'object' || isProxy(value)) writeSpecial(this, value);
    else {
      const object = value as object;
      if (this.currentPass) this.currentPass.closures?.reachWhole(object);
      const prototype = getPrototypeOf(object);
      const done = prototype === Array.prototype ? this.array(object as unknown[]) : this.row(object, prototype);
      if (!done) writeObject(this, object, prototype);
    }
    this.depth--;
  }

  private prefix(values: unknown[], maxBytes: number): number {
    const { out } = this;
    const end = out.size + maxBytes;
    this.note(values);
    out.int(Tag.ARRAY, 0);
    const countAt = out.at - 4;
    let count = 0;
    while (count < values.length) {
      const value = values[count++];
      if (typeof value === 'number') this.number(value);
      else {
        this.write(value);
        if (out.size >= end) break;
      }
    }
    out.view.setInt32(countAt, count, true);
    return count;
  }

  private array(array: unknown[]): boolean {
    const { length } = array;
    const isSparse = length > 2 ** 20 && !(length >>> 1 in array);
    if (!Array.isArray(array) || isSparse || !isExtensible(array) || mayHaveExtraKeys(array)) return false;
    if (this.policy.role === 'plan') {
      for (let at = 0; at < length; at++) if (lookupGetter.call(array, at)) return false;
    }
    this.note(array);
    this.out.int(Tag.ARRAY, length);
    let at = 0;
    try {
      for (; at < length; at++) {
        const value = array[at];
        if (value === undefined && !(at in array)) this.out.byte(Tag.HOLE);
        else this.write(value);
      }
    } catch (error) {
      throw under(at, error);
    }
    return true;
  }

  /** Writes an object that has only ordinary properties, and a prototype that needs no introduction. */
  private row(object: object, prototype: object | null): boolean {
    const isPlain = prototype === Object.prototype;
    if (!isPlain && !(prototype && this.has(prototype) && layoutOf(prototype).isPlain)) return false;
    const keys = getOwnPropertyNames(object);
    if (keys.length > MAX_SHAPE_KEYS || !isExtensible(object) || getOwnPropertySymbols(object).length > 0) return false;
    for (let at = 0; at < keys.length; at++) {
      const property = getOwnPropertyDescriptor(object, keys[at]) as PropertyDescriptor;
      if (!(property.writable && property.enumerable && property.configurable)) return false;
      if (typeof property.value === 'function') return false;
    }
    if (this.shapeCount >= MAX_SHAPES) return false;
    this.shapes ??= new ShapeTree();
    const shape = this.shapes.find(keys);
    const { out } = this;
    out.byte(isPlain ? Tag.ROW : Tag.INSTANCE);
    if (!isPlain) writePrototype(this, prototype);
    const isNew = shape.id < 0;
    if (isNew) shape.id = this.shapeCount++;
    out.count(shape.id);
    if (isNew) out.longString(JSON.stringify(keys), true);
    this.note(object);
    let at = 0;
    try {
      for (; at < keys.length; at++) this.write((object as Record<string, unknown>)[keys[at]]);
    } catch (error) {
      throw under(keys[at], error);
    }
    return true;
  }
}

function asLimit(error: unknown): unknown {
  if (error instanceof Refusal || !(error instanceof RangeError)) return error;
  return /call stack/.test(error.message) ? tooDeep() : tooLarge();
}
