// What one item has read of one object, other than what it had written there itself.

import { PROPERTY } from '../../objects/contents';
import { Bits } from './bits';
import * as Op from './ops';

interface Read {
  count: number;
  /** How long the item's list of writes was at the last read. */
  at: number;
  isOwn: boolean;
}

export class Reads {
  /** The widest of `READ_SHAPE`, `READ_ALL` and `READ_DEEP` so far. */
  private widest = 0;
  /** Set once the item has emptied the object: all that it holds from then on is the item's own. */
  isWiped = false;
  hasOwn = false;
  /** The keys that it saw first, if that was after a write of its own. */
  keys: unknown[] | undefined;
  private readonly places: (Map<unknown, Read> | undefined)[] = [];
  private elements: Bits | undefined;

  find(kind: number, key: unknown): Read | undefined {
    return this.places[kind]?.get(key);
  }

  private of(kind: number, key: unknown): Read {
    let read = this.find(kind, key);
    if (read) return read;
    read = { count: 0, at: 0, isOwn: false };
    this.places[kind] = (this.places[kind] ?? new Map()).set(key, read);
    return read;
  }

  add(kind: number, key: unknown, at: number): void {
    const read = this.isWiped ? undefined : this.of(kind, key);
    if (!read || read.isOwn) return;
    read.count++;
    read.at = at;
  }

  /** An item may go through millions of them. */
  addElement(index: number): void {
    if (this.isWiped || this.find(PROPERTY, index)?.isOwn) return;
    this.elements ??= new Bits();
    this.elements.add(index, index + 1);
  }

  widen(op: number): void {
    if (!this.isWiped || op === Op.READ_DEEP) this.widest = Math.max(this.widest, op);
  }

  retract(kind: number, key: unknown, count: number): void {
    const read = this.find(kind, key);
    if (read) read.count = Math.max(0, read.count - count);
    if (kind === PROPERTY && typeof key === 'number') this.elements?.delete(key);
  }

  own(kind: number, key: unknown): void {
    this.of(kind, key).isOwn = true;
    this.hasOwn = true;
  }

  writeTo(log: unknown[], object: object): void {
    if (this.widest > 0) log.push(this.widest, object);
    if (this.widest >= Op.READ_ALL) return;
    if (this.keys) log.push(Op.READ_KEYS, object, this.keys);
    for (let kind = 0; kind < this.places.length; kind++)
      for (const [key, { count }] of this.places[kind] ?? []) if (count > 0) log.push(Op.READ, object, kind, key);
    for (const [from, to] of this.elements?.runs() ?? []) log.push(Op.READ_RUN, object, from, to);
  }
}
