// The state of a decoder, which the readers of each kind of value share.

import { Refusal } from '../common/refusal';
import type { Contents } from '../objects/contents';
import type { BatchObjectIds } from './batch-object-ids';
import type { Classes } from './classes';
import type { Names } from './encoding';
import type { Relocate } from './externals';
import { Reader } from './reader';
import { EncounteredValues, type Table } from './table';
import type { Packet } from './writer';

/** Reads what a `Naming` wrote. */
export interface NameReading {
  readonly classes: Classes;
  /** Gives the way from an address to its value. */
  resolver(relocate: Relocate): (address: string) => unknown;
  codeReader(decoder: Decoding): CodeReader;
}

/** An object that both sides have, and that has come back. With `copy`, it was no longer the same. */
export interface ReturnedObject {
  original: object;
  copy?: object;
}

export interface DecodeOptions {
  naming: NameReading;
  table: Table;
  batchIds?: BatchObjectIds;
  /** What the objects that this side has changed held when the other side got them. */
  asSent?: WeakMap<object, Contents>;
  onShared?(handed: ReturnedObject): void;
  /** By number, the code that the worker has sent once for all its results. */
  keptCode?: unknown[];
  /** By address, the objects that this batch's errors have named. A package may replace one before the next batch. */
  addressed?: Map<string, unknown>;
  relocate?: Relocate;
  names?: Names;
  /** Refuses anything that would run or load code. */
  dataOnly?: boolean;
  /** What functions that `CodeHooks` has rewritten know as `$$w`. */
  tracker?(): unknown;
  /** Makes what stands in a worker for a function from `inCaller`. */
  callerFunction?(): unknown;
  /** In a worker: asks for the outcome of the caller's promise or signal that `copy` stands for. */
  follow?(number: number, copy: object): void;
  /** In the caller: what stands for a variable in the log of an item's writes. */
  cellAt?(id: number): object | undefined;
  /** For stack traces that come from a worker: points them at the user's source. */
  mapStack?(stack: string): string;
}

/** Reads what a `CodeWriter` wrote. */
export interface CodeReader {
  /** Reads the value that follows `tag`. */
  read(tag: number): unknown;
  /** Takes one of the steps that follow a value. */
  step(step: number): void;
}

const samePlace: Relocate = (file) => file;

export abstract class Decoding {
  readonly input: Reader;
  seen: unknown[] = [];
  /** Read the contents of the objects that came hollow. */
  readonly hollow: (() => void)[] = [];
  protected currentMet: EncounteredValues | undefined;
  private resolver: ((address: string) => unknown) | undefined;

  constructor(
    packet: Packet,
    readonly options: DecodeOptions,
  ) {
    this.input = new Reader(packet);
  }

  abstract read(): unknown;

  get encountered(): EncounteredValues {
    this.currentMet ??= new EncounteredValues();
    return this.currentMet;
  }

  get relocate(): Relocate {
    return this.options.relocate ?? samePlace;
  }

  resolve(address: string): unknown {
    this.resolver ??= this.options.naming.resolver(this.relocate);
    return this.resolver(address);
  }

  readList(): unknown[] {
    const list: unknown[] = [];
    for (let left = this.input.count(); left > 0; left--) list.push(this.read());
    return list;
  }

  note<T>(value: T): T {
    this.seen.push(value);
    return value;
  }

  fix<T>(value: T): T {
    this.encountered.fixed.add(value);
    return value;
  }

  /** The counterpart of `isAlreadyWritten`: calls `make` and then `fill`, unless the object is complete already. */
  unlessSeen<T>(make: () => T, fill?: (made: T) => void): T {
    const id = this.input.count();
    if (id > 0) return this.seen[id - 1] as T;
    const made = this.note(make());
    fill?.(made);
    return made;
  }
}

export function unknownTag(tag: number): Refusal {
  return new Refusal(`damaged (unknown tag ${tag})`, 'Use the same version of forkoff on both sides.');
}
