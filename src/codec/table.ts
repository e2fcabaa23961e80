import { Patches } from '../common/patches';
import type { Deferred } from '../common/values';

/** A rebuilt function that came with notes; or a bound function or a proxy, whose one variable is its target. */
export interface Closure {
  fn: object;
  names: string[];
  /** What a variable, or else a global, holds now. */
  read(name: string): unknown;
  /** The cell that holds a variable, if it has one. */
  cellOf?(name: string): object | undefined;
  notes?: unknown;
}

/** What one value's encoding or decoding met, in the same order on both sides. */
export class EncounteredValues {
  /** Objects that always cross by number, never as a copy: prototypes, package exports, promises, weak collections. */
  readonly fixed = new Set<unknown>();
  readonly weak: object[] = [];
  /** On the side that decodes: the addresses by which a package's objects came. */
  readonly addresses = new Map<unknown, string>();
  /** Only on the side that decodes. */
  readonly closures: Closure[] = [];
}

/** The objects of a plan, numbered alike in the caller and in each worker, so that later messages can refer to them. */
export class Table extends EncounteredValues {
  readonly values: unknown[] = [];
  /** In a worker: the captured promises and signals that have not settled, and what the plan changes in globals and packages. */
  readonly promises = new Map<unknown, Omit<Deferred<unknown>, 'promise'>>();
  /** In a worker: the shared variables, which the functions of a later segment may share too. */
  readonly cells: object[] = [];
  /** In a worker: each may find that an item's error comes from something which the plan had to leave behind. */
  readonly causes: ((error: unknown) => Error | undefined)[] = [];
  /** What packages hold, by the addresses that results have had. */
  readonly resolved = new Map<string, unknown>();
  readonly patches = new Patches();
  /** Called when a worker starts to wait for a captured promise. */
  onWait: (() => void) | undefined;
  onWarning: ((message: string, code: string) => void) | undefined;
  /** Called when a worker uses a value that was left out. */
  onTrap: ((error: Error) => void) | undefined;
  private ids = new Map<unknown, number>();
  private numbered = 0;

  /** `ids`, if given, numbers `values` from 0, and saves numbering them again. */
  extend(values: Iterable<unknown>, encountered: EncounteredValues | undefined, ids?: Map<unknown, number>): void {
    const adopts = ids !== undefined && this.values.length === 0;
    for (const value of values) this.values.push(value);
    for (const value of encountered?.fixed ?? []) this.fixed.add(value);
    for (const [value, address] of encountered?.addresses ?? []) this.addresses.set(value, address);
    for (const weak of encountered?.weak ?? []) this.weak.push(weak);
    for (const closure of encountered?.closures ?? []) this.closures.push(closure);
    if (!adopts) return;
    this.ids = ids;
    this.numbered = this.values.length;
  }

  /** Puts a value that has been made in the place of what stood for it. */
  replace(unmade: unknown, value: unknown): void {
    this.adopt(this.idOf(unmade) as number, value);
  }

  /** From now on, the value always crosses as `id`. */
  adopt(id: number, value: unknown): void {
    this.values[id] = value;
    this.ids.set(value, id);
    this.fixed.add(value);
  }

  idOf(value: unknown): number | undefined {
    for (; this.numbered < this.values.length; this.numbered++) this.ids.set(this.values[this.numbered], this.numbered);
    return this.ids.get(value);
  }
}
