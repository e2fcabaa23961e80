// Writes values, in one pass. Primitives, arrays and rows are handled here; the rest goes to `objects/` and to the naming.

import { LimitError } from '../common/errors';
import { builtin } from '../common/lazy';
import { MAX_DEPTH } from '../common/limits';
import { Refusal } from '../common/refusal';
import { releaseInspector } from '../inspect/session';
import { isSparse } from '../objects/contents';
import { writeByReference } from './by-reference';
import { Encoding, type EncodingPass } from './encoding';
import { externals } from './externals';
import { mayHaveExtraKeys } from './extra-keys';
import { dropErrorPart } from './objects/error-parts';
import { writeObject } from './objects/object-writer';
import type { SentCode } from './sent-code';
import { MAX_SHAPE_KEYS, MAX_SHAPES, ShapeTree } from './shapes';
import * as Tag from './tags';
import { writeTail, writeTrap } from './tail';
import { locationOf } from './value-path';
import { RESTART } from './workarounds';
import { LONG_STRING_LENGTH, tooLarge } from './writer';

const { isProxy } = builtin('util').types;
const { getOwnPropertyDescriptor, getOwnPropertyNames, getOwnPropertySymbols, getPrototypeOf, isExtensible } = Object;
const lookupGetter = (Object.prototype as { __lookupGetter__(key: number): unknown }).__lookupGetter__;

function tooDeep(): LimitError {
  const message = `A value is nested more than ${MAX_DEPTH} levels deep. Flatten it: a long chain can be an array.`;
  return new LimitError(message, 'depth', MAX_DEPTH);
}

export class Encoder extends Encoding {
  private shapes: ShapeTree | undefined;
  private shapeCount = 0;
  private bareList: unknown[] | undefined;

  /** Adds one value, with an identity of its own. If it throws, nothing has been added. */
  add(value: unknown): void {
    if (typeof value === 'number') this.number(value);
    else this.attempt(value, 0);
  }

  /** As `add`, for an array that is known to have only its elements. That spares a look at its keys. */
  addList(list: unknown[]): void {
    this.bareList = list;
    this.attempt(list, 0);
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
    this.currentWorkarounds = undefined;
    for (;;) {
      if (this.seen.size > 0) this.seen = new Map();
      this.currentPass = undefined;
      this.recovery = undefined;
      this.copying = undefined;
      this.origin = undefined;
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
        else this.checkIndex();
        return count;
      } catch (error) {
        // A package that was indexed on the way may turn out to own what failed.
        const isDecided = error !== RESTART && (externals.size === indexed || this.workarounds.isOver);
        if (this.isDiscovering) this.options.packages?.settle();
        else if (isDecided && !this.findWayRound(error)) failure = { error };
        this.keys.length = 0;
        this.workarounds.tries++;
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
    if (this.currentPass || this.options.table.weak.length > 0) writeTail(this);
    this.checkIndex();
    if (this.options.sentCode && this.currentPass) this.keepCode(this.options.sentCode, this.currentPass);
    this.out.byte(Tag.END);
  }

  /** The user's own code may have state that changes from one result to the next, so it is sent each time. */
  private keepCode(sentCode: SentCode, { packageCode, hasOwnCode }: EncodingPass): void {
    if (hasOwnCode) return;
    for (const value of packageCode) {
      const id = this.seen.get(value);
      const isKept = id === undefined || this.keptCode.has(value) || sentCode.numberOf(value) !== undefined;
      const number = isKept ? undefined : sentCode.offer(value);
      if (number === undefined) continue;
      this.keptCode.set(value, number);
      this.out.byte(Tag.KEEP_CODE);
      this.out.count(number);
      this.out.count(id as number);
    }
  }

  private findWayRound(error: unknown): boolean {
    const { valuePath, options } = this;
    if (error instanceof Refusal) error.spot ??= locationOf(valuePath);
    if (this.workarounds.isOver) return false;
    if (this.recovery) {
      this.recovery.take(error, valuePath);
      return true;
    }
    if (options.role === 'result') return dropErrorPart(valuePath, this.workarounds, !(error instanceof Refusal));
    if (!(error instanceof Refusal)) return false;
    if (this.currentPass?.code?.leaveOut(valuePath, error)) return true;
    const { leftOut } = this.workarounds;
    if (!options.leavesOut || !valuePath || leftOut.has(valuePath.value)) return false;
    leftOut.set(valuePath.value, error);
    return true;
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
    if (++this.depth > MAX_DEPTH) throw tooDeep();
    this.stack[this.depth] = value;
    if (this.currentWorkarounds?.leftOut.has(value)) writeTrap(this, value);
    else if (this.currentPass && this.isDiscovering) this.discover(value);
    else if (!writeByReference(this, value)) this.copy(value);
    this.depth--;
  }

  /** What cannot be copied may turn out to be a package's, and must not hide the packages that come after it. */
  private discover(value: unknown): void {
    const { depth, origin, stackBase } = this;
    // Reading a compiler's thousands of functions would only find the same package again.
    for (let at = stackBase + 1; at <= depth; at++)
      if (this.options.packages?.pendingExports.has(this.stack[at])) return;
    try {
      if (!writeByReference(this, value)) this.copy(value);
    } catch (error) {
      if (!(error instanceof Refusal) || this.workarounds.isOver) throw error;
      Object.assign(this, { depth, origin, stackBase });
      this.note(value);
    }
  }

  copy(value: unknown): void {
    if (typeof value === 'string') {
      this.out.byte(Tag.LONG_STRING);
      this.out.longString(value);
      this.note(value);
      return;
    }
    if (typeof value !== 'object' || isProxy(value)) {
      this.options.naming.writeSpecial(this, value);
      return;
    }
    const object = value as object;
    if (this.currentPass) this.currentPass.code?.reachWhole(object);
    const prototype = getPrototypeOf(object);
    const done = prototype === Array.prototype ? this.array(object as unknown[]) : this.row(object, prototype);
    if (!done) writeObject(this, object, prototype);
  }

  private prefix(values: unknown[], maxBytes: number): number {
    const { out } = this;
    const end = out.size + maxBytes;
    this.note(values);
    out.reserve(values.length * 5 + 16);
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
    if (!Array.isArray(array) || isSparse(array)) return false;
    if (array !== this.bareList && (!isExtensible(array) || mayHaveExtraKeys(array))) return false;
    if (this.options.role === 'plan') {
      for (let at = 0; at < length; at++) if (lookupGetter.call(array, at)) return false;
    }
    this.note(array);
    this.out.int(Tag.ARRAY, length);
    for (let at = 0; at < length; at++) {
      const value = array[at];
      if (value === undefined && !(at in array)) this.out.byte(Tag.HOLE);
      else this.write(value);
    }
    return true;
  }

  /** Writes an object that has only ordinary properties, and a prototype that needs no introduction. */
  private row(object: object, prototype: object | null): boolean {
    const { naming } = this.options;
    const isPlain = prototype === Object.prototype;
    if (!isPlain && !(prototype && this.has(prototype) && naming.classes.layoutOf(prototype).isPlain)) return false;
    const keys = getOwnPropertyNames(object);
    if (keys.length > MAX_SHAPE_KEYS || !isExtensible(object) || getOwnPropertySymbols(object).length > 0) return false;
    for (let at = 0; at < keys.length; at++) {
      const property = getOwnPropertyDescriptor(object, keys[at]) as PropertyDescriptor;
      if (!(property.writable && property.enumerable && property.configurable)) return false;
      if (typeof property.value === 'function') return false;
    }
    if (this.shapeCount >= MAX_SHAPES || this.currentWorkarounds?.skipped.has(object)) return false;
    this.shapes ??= new ShapeTree();
    const shape = this.shapes.find(keys);
    const { out } = this;
    out.byte(isPlain ? Tag.ROW : Tag.INSTANCE);
    if (!isPlain) naming.writePrototype(this, prototype);
    const isNew = shape.id < 0;
    if (isNew) shape.id = this.shapeCount++;
    out.count(shape.id);
    if (isNew) out.longString(JSON.stringify(keys), true);
    this.note(object);
    for (let at = 0; at < keys.length; at++) this.write((object as Record<string, unknown>)[keys[at]]);
    return true;
  }
}

function asLimit(error: unknown): unknown {
  if (error instanceof Refusal || !(error instanceof RangeError)) return error;
  return /call stack/.test(error.message) ? tooDeep() : tooLarge();
}
