// The state of an encoder, which the writers of each kind of value share.

import type { Refusal, ValueLocation } from '../common/refusal';
import type { AnyFunction } from '../common/values';
import type { BatchObjectIds } from './batch-object-ids';
import type { Classes } from './classes';
import { type External, externalOf, externals } from './externals';
import type { SentCode } from './sent-code';
import { EncounteredValues, type Table } from './table';
import * as Tag from './tags';
import type { ValuePath, VariableStep } from './value-path';
import { RESTART, type Recovery, Workarounds } from './workarounds';
import { Writer } from './writer';

/** Lets classes and symbols be stored by name. */
export interface Names {
  nameOf(value: unknown): string | undefined;
  valueOf(name: string): unknown;
}

/** What a plan knows of the packages that it reaches. */
export interface PackageView {
  /** Changes whenever a value may have gained or lost its address. */
  readonly version: number;
  readonly weaks: object[];
  /** The time that has gone into how the packages cross. */
  ms: number;
  /** Whether packages have been met that `settle` has yet to look at. */
  readonly isPending: boolean;
  /** What the files of those packages export. */
  readonly pendingExports: Set<unknown>;
  /** Notes a package, by its folder. */
  reach(root: string, valuePath: ValuePath | undefined): void;
  /** Decides how the packages that have been met cross, which may take a fresh import. */
  settle(): void;
  /** Whether the user's code calls the package, or one that depends on it, or imports it for its effects. */
  isCalledByUser(root: string): boolean;
  /** Whether the package made the stub as it was imported, and so will make it in a worker too. */
  makesAtImport(root: string, stub: object, valuePath: ValuePath | undefined): boolean;
  /** Whether the files that workers load for `roots` have the word. */
  mention(roots: Set<string>, word: string): boolean;
  /** What the user's own files do with the global. */
  useOfGlobal(key: string): 'set' | 'named' | undefined;
  /** Whether the global crosses as a change to a package. */
  carriesGlobal(key: string): boolean;
  /** Whether the package has been compared with a fresh import. Then only its paired values have an address. */
  isCompared(file: string): boolean;
  pairOf(value: unknown): External | undefined;
  /** Writes the changes to some of the packages reached. Gives false once all are written. */
  writeChanges(encoder: Encoding): boolean;
}

/** Writes what is no mere data: classes, functions, symbols, and the values that every process has. */
export interface Naming {
  readonly classes: Classes;
  /** Writes a value that the other side has or makes for itself. Gives false for any other. */
  writeKnown(encoder: Encoding, value: unknown): boolean;
  /** For an object that came by `address`. Gives false if it cannot be copied. */
  writeAddressAndCopy(encoder: Encoding, value: unknown, address: string): boolean;
  /** A symbol, a proxy or a function. */
  writeSpecial(encoder: Encoding, value: unknown): void;
  /** Writes an object that is no instance, such as a prototype, a module or a promise. Gives false for an instance. */
  writeUnlessInstance(encoder: Encoding, object: object, prototype: object | null): boolean;
  /** Says which class an instance has. */
  writePrototype(encoder: Encoding, prototype: object | null): void;
  /** Writes what `pass.incomplete` may lack, but for those in `supplied`, and adds them to that. */
  writeLateMembers(encoder: Encoding, supplied: Set<object>): void;
  codeWriter(encoder: Encoding): CodeWriter;
}

export interface EncodeOptions {
  naming: Naming;
  packages?: PackageView;
  table: Table;
  /** A plan is a snapshot that workers keep; an item goes to a worker; a result comes from one. */
  role: 'plan' | 'item' | 'result';
  /** For a result: the objects of its batch's items. */
  batchIds?: BatchObjectIds;
  /** Gets the objects of the table and the batch that are written with a copy. */
  returned?: Set<unknown>;
  /** For a result. */
  sentCode?: SentCode;
  /** Whether the table's objects, and the batch's, are known not to have changed since they were sent. */
  trustsTable?: boolean;
  /** For a result: the objects, and the numbers of the cells, whose writes go to the caller in a log. */
  logged?: { objects?: Set<unknown>; cells: Map<unknown, number> };
  /** Adds a class, symbol or promise to the plan, so that it is sent once and keeps its identity. */
  promote?(value: unknown): void;
  /** Whether promises, signals and symbols cross without joining the plan. */
  numbersLive?: boolean;
  /** Whether a class joins it. One that does not is copied with its batch. */
  isWorthKeeping?(value: object): boolean;
  /** Adds the way to make a value from `perProcess` to the plan. */
  prepare?(value: object, spot: () => ValueLocation): void;
  /** Set for the `make` or `dispose` of such a value: the `order` of the first that does not exist yet. */
  making?: number;
  /** Whether what the user's modules export crosses by reference, as with packages. */
  importOwn?: boolean;
  /** Whether a large object may cross as only the members that the code uses. */
  narrows?: boolean;
  /** Whether whatever cannot be copied is left out, for a plan that no worker will run. */
  leavesOut?: boolean;
  /** The buffers whose bytes come back. Every view of one must still be a view of it on the other side. */
  listedMemory?: Set<unknown>;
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

/** Writes what holds code. The codec knows only where that goes among the data. */
export interface CodeWriter {
  /** The objects of which only some members were written. */
  readonly narrowed: object[];
  writeFunction(fn: AnyFunction): void;
  writeNamespace(namespace: object): void;
  /** Told of each object that is written whole. */
  reachWhole(object: object): void;
  /** Writes the steps that follow the value. They may meet more values. */
  drain(): void;
  /** Has the next try do without the end of `valuePath`, if no code uses it. Gives whether it will. */
  leaveOut(valuePath: ValuePath | undefined, refusal: Refusal): boolean;
  /** Writes the last step. */
  finish(): void;
}

const MAX_STACKED = 100;

/** The state of one value's encoding, beyond the bytes. */
export class EncodingPass extends EncounteredValues {
  code: CodeWriter | undefined;
  /** The promises and signals whose outcome is yet to cross. */
  readonly live: object[] = [];
  /** The folders of the packages that the value holds something of. */
  readonly reached = new Set<string>();
  readonly unmade: object[] = [];
  /** For methods, the object that has them as a property. */
  readonly holders = new Map<unknown, object>();
  /** How each weak collection was reached. Its entries are written later. */
  readonly weakPaths = new Map<object, [ValuePath | undefined, Recovery | undefined]>();
  /** Prototypes of packages that a fresh copy may hold less in. */
  readonly incomplete = new Set<object>();
  /** Write the contents of the objects that were left hollow. */
  readonly postponed: (() => void)[] = [];
  readonly warnings: [message: string, code: string][] = [];
  /** The functions of packages, and the prototypes with methods, that a result holds. */
  readonly packageCode = new Set<object>();
  hasOwnCode = false;
  hasInstances = false;
}

export abstract class Encoding {
  readonly out = new Writer();
  /** The objects, symbols and long strings of the current value, numbered as the decoder will number them. */
  seen = new Map<unknown, number>();
  /** The code that this packet has given a number to. */
  readonly keptCode = new Map<unknown, number>();
  recovery: Recovery | undefined;
  /** The object of the table or the batch whose copy is about to be written. */
  copying: unknown;
  protected currentPass: EncodingPass | undefined;
  protected currentWorkarounds: Workarounds | undefined;
  /** What led to the values that are being written, where those do not hang on the first one. */
  protected origin: ValuePath | undefined;
  /** By depth, the values that are being written, and the keys that are known for them. */
  protected readonly stack: unknown[] = [];
  protected readonly keys: (PropertyKey | VariableStep | undefined)[] = [];
  protected depth = 0;
  /** The depth at which the call stack was last empty. */
  protected stackBase = 0;
  protected checkedAt = 0;

  constructor(readonly options: EncodeOptions) {}

  abstract write(value: unknown): void;

  /** Writes a copy of the object that is being written, though the other side may have it. */
  abstract copy(value: unknown): void;

  get pass(): EncodingPass {
    this.currentPass ??= new EncodingPass();
    return this.currentPass;
  }

  get workarounds(): Workarounds {
    this.currentWorkarounds ??= new Workarounds();
    return this.currentWorkarounds;
  }

  get code(): CodeWriter {
    this.pass.code ??= this.options.naming.codeWriter(this);
    return this.pass.code;
  }

  externalOf(value: unknown): External | undefined {
    const { packages, importOwn } = this.options;
    const external = externalOf(value, importOwn);
    if (!packages || packages.version === 0 || typeof external?.origin === 'string') return external;
    return packages.pairOf(value) ?? (external && !packages.isCompared(external.origin.file) ? external : undefined);
  }

  /** While this holds, the encoding only finds packages, and will start again. */
  get isDiscovering(): boolean {
    return this.options.role === 'plan' && this.options.packages?.isPending === true;
  }

  /** Starts again if something written as a copy has since turned out to be a package's. */
  checkIndex(): void {
    if (externals.size === this.checkedAt || this.isDiscovering) return;
    this.checkedAt = externals.size;
    const begun = this.stack.slice(this.stackBase + 1, this.depth + 1);
    for (const value of [...this.seen.keys(), ...begun, ...(this.currentPass?.code?.narrowed ?? [])]) {
      if (typeof value === 'function' || this.currentPass?.fixed.has(value)) continue;
      if (this.externalOf(value)) throw RESTART;
    }
  }

  /** Runs `write`; if anything that it reaches fails, now or later, `take` is called and the value starts again. */
  withRecovery(take: Recovery['take'], write: () => void): void {
    const outer = this.recovery;
    this.recovery = { take, outer };
    write();
    this.recovery = outer;
  }

  /** Arrays and rows fit on the call stack to the full depth. Other objects take too many frames for that. */
  get isStackDeep(): boolean {
    return this.depth - this.stackBase > MAX_STACKED;
  }

  /** The way to the value that is being written. */
  get valuePath(): ValuePath | undefined {
    let valuePath = this.origin;
    for (let depth = this.stackBase + 1; depth <= this.depth; depth++) {
      const key = this.keys[depth];
      const value = this.stack[depth];
      valuePath = typeof key === 'object' ? { up: valuePath, value, variableStep: key } : { up: valuePath, value, key };
    }
    return valuePath;
  }

  /** Goes on, after the rest of the value, from a place that was left earlier. */
  resume(origin: ValuePath | undefined, way: Recovery | undefined, depth = 0): void {
    [this.origin, this.recovery, this.depth, this.stackBase] = [origin, way, depth, depth];
  }

  /** Runs `fill` after the rest of the value, on an empty stack. */
  postpone(fill: () => void): void {
    const { valuePath, recovery: way, depth } = this;
    this.pass.postponed.push(() => {
      this.resume(valuePath, way, depth);
      this.out.byte(Tag.FILL_OBJECT);
      fill();
      this.resume(undefined, undefined);
    });
  }

  note(value: unknown): void {
    this.seen.set(value, this.seen.size);
  }

  /** Whether the other side has `value`, or will have by the time it reads on. */
  has(value: unknown): boolean {
    return this.seen.has(value) || this.options.table.idOf(value) !== undefined;
  }

  writeUnder(key: PropertyKey | VariableStep, value: unknown): void {
    this.keys[this.depth + 1] = key;
    this.write(value);
    this.keys[this.depth + 1] = undefined;
  }

  /** Runs `write`, which writes `value` in a way of its own, as if `writeUnder` had. */
  within(key: PropertyKey | VariableStep, value: unknown, write: () => void): void {
    const { origin, depth, stackBase, valuePath: up } = this;
    this.resume(typeof key === 'object' ? { up, value, variableStep: key } : { up, value, key }, this.recovery, depth);
    write();
    Object.assign(this, { origin, stackBase });
  }
}
