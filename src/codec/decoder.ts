// Reads what an `Encoder` wrote.

import { builtin, upsert } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { type AnyFunction, deferred, isObject, noop } from '../common/values';
import { releaseInspector } from '../inspect/session';
import { constructorOf } from '../objects/prototypes';
import { itemOfPart } from './batch-object-ids';
import { type CodeReader, Decoding, unknownTag } from './decoding';
import { liveValues, receiveLive } from './live-values';
import { capturedPromise } from './objects/captured-promise';
import { readObject, readProperty } from './objects/object-reader';
import { readController, readSignal } from './objects/signals';
import { throwingStandIn } from './objects/trap';
import { isSameThroughout, UnchangedCopyMatcher } from './objects/unchanged';
import { type Builder, builderFor } from './shapes';
import * as Tag from './tags';

/** A short array is grown, so that V8 knows it has no holes. For a long one, growing costs more than that saves. */
const SHORT_ARRAY = 100;
const resolvedBuiltins = new Map<string, unknown>();

export class Decoder extends Decoding {
  private currentCode: CodeReader | undefined;
  private matcher: UnchangedCopyMatcher | undefined;
  private readonly builders: Builder[] = [];

  private get codeReader(): CodeReader {
    this.currentCode ??= this.options.naming.codeReader(this);
    return this.currentCode;
  }

  /** Reads one value that `Encoder.add` wrote. */
  next(): unknown {
    const { input } = this;
    if (input.buffer[input.at] <= Tag.BIGINT && input.buffer[input.at] !== Tag.LONG_STRING) return this.read();
    const [mark, shapes] = [input.mark(), this.builders.length];
    this.matcher = undefined;
    const value = this.readWhole();
    const unchanged = (this.matcher as UnchangedCopyMatcher | undefined)?.unchangedCycles();
    if (!unchanged?.size) return value;
    // What holds those copies is made already, so it is made again, with the originals.
    input.rewind(mark);
    this.builders.length = shapes;
    this.matcher = new UnchangedCopyMatcher(this.options.naming.classes, unchanged);
    return this.readWhole();
  }

  private readWhole(): unknown {
    if (this.seen.length > 0) this.seen = [];
    this.currentMet = undefined;
    this.currentCode = undefined;
    try {
      const value = this.read();
      if (isObject(value) || typeof value === 'symbol') this.readTail();
      return value;
    } finally {
      releaseInspector();
    }
  }

  read(): unknown {
    const { input } = this;
    const tag = input.buffer[input.at++];
    switch (tag) {
      case Tag.INT:
        return input.int();
      case Tag.FLOAT:
        return input.float();
      case Tag.STRING:
        return input.shortString();
      case Tag.ROW:
        return this.builder().row(this);
      case Tag.ARRAY:
        return this.array();
      case Tag.TRUE:
        return true;
      case Tag.FALSE:
        return false;
      case Tag.NULL:
        return null;
      case Tag.UNDEFINED:
        return undefined;
      case Tag.SEEN:
        return this.seen[input.count()];
      case Tag.INSTANCE: {
        const prototype = this.read() as object;
        return this.builder().instance(this, prototype);
      }
      case Tag.OBJECT:
      case Tag.HOLLOW_OBJECT:
        return readObject(this, tag === Tag.HOLLOW_OBJECT);
      case Tag.MAYBE_SHARED:
      case Tag.MAYBE_OF_BATCH:
        return this.originalOrCopy(tag);
      case Tag.MAYBE_EXTERNAL:
        return this.ownOrCopy();
      default:
        return tag < Tag.SHARED ? this.rareData(tag) : this.code(tag);
    }
  }

  private builder(): Builder {
    const id = this.input.count();
    if (id === this.builders.length) this.builders.push(builderFor(JSON.parse(this.input.longString())));
    return this.builders[id];
  }

  private array(): unknown[] {
    const length = this.input.int();
    const array: unknown[] = this.note(length > SHORT_ARRAY ? new Array(length) : []);
    const { input } = this;
    for (let at = this.readInts(array, 0, length); at < length; at++) {
      if (input.buffer[input.at] !== Tag.HOLE) array[at] = this.read();
      else input.at++;
    }
    if (array.length < length) array.length = length;
    return array;
  }

  /** Reads integers into `list` for as long as they come, from `from` up to `to`. Gives where it stopped. */
  readInts(list: unknown[], from: number, to: number): number {
    const { input } = this;
    const { buffer, view } = input;
    let { at } = input;
    let filled = from;
    for (; filled < to && buffer[at] === Tag.INT; at += 5) list[filled++] = view.getInt32(at + 1, true);
    input.at = at;
    return filled;
  }

  private rareData(tag: number): unknown {
    const { input } = this;
    switch (tag) {
      case Tag.LONG_STRING:
        return this.note(input.longString());
      case Tag.BIGINT: {
        const digits = input.longString();
        return digits.startsWith('-') ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.DATE:
        return this.note(new Date(input.float()));
      case Tag.BYTES:
        return input.bytes();
      case Tag.SYMBOL:
        return this.note(Symbol(this.read() as string | undefined));
      case Tag.REGISTERED_SYMBOL:
        return this.note(Symbol.for(this.read() as string));
      case Tag.NAMED:
        return this.note(this.options.names?.valueOf(input.shortString()));
      case Tag.EXTERNAL:
        // The stored format has an empty string here.
        this.read();
        return this.note(this.fix(this.external(this.read() as string)));
      default:
        throw unknownTag(tag);
    }
  }

  private external(address: string): unknown {
    const isOfRuntime = address.startsWith('["');
    if (this.options.dataOnly && !/^\["[^"]+",\[("[\w$]+",)*"[\w$]+"\]\]$/.test(address)) throw notData();
    const known = isOfRuntime ? resolvedBuiltins : this.options.table.resolved;
    const value = known.get(address) ?? this.options.addressed?.get(address) ?? this.resolve(address);
    const isCode =
      typeof value !== 'object' || (!builtin('util').types.isProxy(value) && constructorOf(value as object));
    if (isOfRuntime || isCode) known.set(address, value);
    else {
      this.encountered.addresses.set(value, address);
      this.options.addressed?.set(address, value);
    }
    if (this.options.dataOnly && typeof value === 'function') throw notData();
    return value;
  }

  private code(tag: number): unknown {
    const { input, options } = this;
    if (options.dataOnly) throw notData();
    switch (tag) {
      case Tag.SHARED:
        return options.table.values[input.count()];
      case Tag.SENT_CODE: {
        const code = options.keptCode?.[input.count()];
        if (!code) throw new Refusal('code that an earlier result failed to bring');
        return this.note(this.fix(code));
      }
      case Tag.CELL:
        return options.cellAt?.(input.count());
      case Tag.OF_BATCH:
        return options.batchIds?.at(input.count());
      case Tag.TRAP:
        return this.note(
          this.fix(throwingStandIn(...(JSON.parse(input.longString()) as [string, string, boolean]), options.table)),
        );
      case Tag.IN_CALLER:
        return this.note(this.fix(options.callerFunction?.()));
      case Tag.SETTLED: {
        const { promise, resolve, reject } = deferred<unknown>();
        this.note(this.fix(promise)).catch(noop);
        (this.read() ? resolve : reject)(this.read());
        return promise;
      }
      case Tag.PROTOTYPE_OF: {
        const maker = this.read() as AnyFunction;
        return this.fix(this.unlessSeen(() => maker.prototype));
      }
      case Tag.PROXY: {
        const [target, handler] = [this.read(), this.read()] as object[];
        const note = (fn: object): unknown =>
          this.encountered.closures.push({ fn, names: ['this'], read: () => target });
        return this.fix(this.unlessSeen(() => new Proxy(target, handler), note));
      }
      case Tag.PROMISE:
        return this.note(this.fix(capturedPromise(options.table)));
      case Tag.LIVE_PROMISE: {
        const promise = this.note(this.fix(capturedPromise(options.table)));
        options.follow?.(input.count(), promise);
        return promise;
      }
      case Tag.SIGNAL:
        return readSignal(this);
      case Tag.CONTROLLER:
        return readController(this);
      case Tag.CALLERS_LIVE:
        // A symbol that a worker has kept may be gone here, and then nothing can be compared with it.
        return liveValues().at(input.count()) ?? Symbol();
      case Tag.LIVE_AS: {
        const [number, first, copy] = [input.count(), this.seen.length, this.read()] as [number, number, object];
        return this.swap(copy, receiveLive(options.table, number, copy) as object, first);
      }
      default:
        return this.codeReader.read(tag);
    }
  }

  private originalOrCopy(tag: number): object {
    const { dataOnly, table, batchIds } = this.options;
    if (dataOnly) throw notData();
    const id = this.input.count();
    const original = (tag === Tag.MAYBE_OF_BATCH ? batchIds?.at(id) : table.values[id]) as object;
    const first = this.seen.length;
    const copy = this.read() as object;
    const isWhole = tag === Tag.MAYBE_OF_BATCH && batchIds?.start !== undefined;
    const value = isWhole ? this.ownIfSame(() => original, copy, first) : this.ownIfUnchanged(original, copy, first);
    this.options.onShared?.({ original, copy: value === copy ? copy : undefined });
    return value;
  }

  private ownIfUnchanged(original: object, copy: object, first: number): object {
    this.matcher ??= new UnchangedCopyMatcher(this.options.naming.classes);
    const asSent = this.options.asSent?.get(original);
    const isSame =
      (asSent && this.matcher.isUnchanged(original, copy, asSent)) || this.matcher.isUnchanged(original, copy);
    return isSame ? this.swap(copy, itemOfPart.get(original) ?? original, first) : copy;
  }

  private ownOrCopy(): object {
    if (this.options.dataOnly) throw notData();
    const address = this.read() as string;
    const first = this.seen.length;
    const copy = this.read() as object;
    const find = (): unknown => upsert(this.options.table.resolved, `${address} copied`, () => this.resolve(address));
    return this.ownIfSame(find, copy, first);
  }

  private ownIfSame(find: () => unknown, copy: object, first: number): object {
    try {
      const own = find() as object;
      return isSameThroughout(own, copy, this.options.naming.classes) ? this.swap(copy, own, first) : copy;
    } catch (error) {
      // This side has no such object, or one that holds what no copy can.
      if (error instanceof Refusal) return copy;
      throw error;
    }
  }

  /** From now on, what refers to the copy gets the original. */
  private swap(copy: object, original: object, first: number): object {
    const at = this.seen.indexOf(copy, first);
    if (at >= 0) this.seen[at] = original;
    return original;
  }

  private readTail(): void {
    const { input, options } = this;
    for (let step = input.byte(); step !== Tag.END; step = input.byte()) {
      if (step === Tag.WEAK_ENTRY) {
        const [weak, key, value] = [this.read(), this.read() as object, this.read()];
        if (builtin('util').types.isWeakMap(weak)) WeakMap.prototype.set.call(weak, key, value);
        else WeakSet.prototype.add.call(weak, key);
      } else if (step === Tag.FILL_OBJECT) this.hollow.shift()?.();
      else if (options.dataOnly || step === undefined) throw notData();
      else if (step === Tag.KEEP_CODE) (options.keptCode as unknown[])[input.count()] = this.seen[input.count()];
      else if (step === Tag.SUPPLY) {
        const holder = this.read() as object;
        const [key, property] = readProperty(this);
        if (!Object.hasOwn(holder, key)) Reflect.defineProperty(holder, key, property);
      } else this.codeReader.step(step);
    }
  }
}

function notData(): Refusal {
  return new Refusal('something other than data', 'A checkpoint never holds code: this one is damaged.');
}
