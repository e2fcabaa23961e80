// Which of the caller's places the items so far have written, and which item did.

import { upsert } from '../../common/lazy';
import { isProxy } from '../../common/values';
import { bytesOf, forEachPart, isBytes, PROPERTY } from '../../objects/contents';
import { stateOf } from '../state';
import { Bits } from './bits';
import type { Memory } from './shared';

export interface Mark {
  index: number;
  object: object;
  /** Absent when it is the object as a whole. */
  place?: [kind: number, key: unknown];
}

interface Written {
  first: Mark;
  places: (Map<unknown, number> | undefined)[];
  /** The items that added or removed a key, emptied the object, and pushed to it. */
  shaper?: number;
  wiper?: number;
  pusher?: number;
  pushedFrom?: number;
  /** The keys that were filled while they were empty, and not written since. */
  filled?: Set<unknown>;
}

export class Marks {
  private readonly written = new WeakMap<object, Written>();
  private readonly memories = new WeakMap<object, { bits: Bits; runs: number[] }>();
  /** For the objects that were read with all that they lead to: what holds each, and a write below it. */
  private readonly holders = new WeakMap<object, object[]>();
  private readonly below = new WeakMap<object, Mark>();

  private of(mark: Mark): Written {
    return upsert(this.written, mark.object, () => {
      if (this.holders.has(mark.object)) this.spread(mark.object, mark);
      return { first: mark, places: [] };
    });
  }

  place(index: number, object: object, kind: number, key: unknown, changesShape: boolean, isFill: boolean): void {
    const written = this.written.get(object) ?? this.of({ index, object, place: [kind, key] });
    if (isFill) written.filled = (written.filled ?? new Set()).add(key);
    else written.filled?.delete(key);
    written.places[kind] = (written.places[kind] ?? new Map()).set(key, index);
    if (changesShape) written.shaper = index;
  }

  push(index: number, object: unknown[], from: number): void {
    const written = this.written.get(object) ?? this.of({ index, object });
    written.pusher ??= index;
    written.pushedFrom ??= from;
    written.shaper = index;
  }

  whole(index: number, object: object): void {
    Object.assign(this.of({ index, object }), { shaper: index, wiper: index });
  }

  bytes(index: number, view: Memory, from: number, to: number): void {
    const { buffer, byteOffset } = bytesOf(view);
    const { bits, runs } = upsert(this.memories, buffer, () => ({ bits: new Bits(), runs: [] }));
    this.of({ index, object: buffer });
    if (
      to - from <= 8 &&
      bits.hasAny(byteOffset + from, byteOffset + from + 1) &&
      bits.hasAny(byteOffset + to - 1, byteOffset + to)
    )
      return;
    bits.add(byteOffset + from, byteOffset + to);
    runs.push(byteOffset + from, byteOffset + to, index);
  }

  writerOfPlace(object: object, kind: number, key: unknown): number | undefined {
    const written = this.written.get(object);
    const writer = written?.places[kind]?.get(key) ?? written?.wiper;
    if (!written || writer !== undefined || kind !== PROPERTY || !Array.isArray(object)) return writer;
    return key === 'length'
      ? written.shaper
      : typeof key === 'number' && key >= (written.pushedFrom ?? Number.NaN)
        ? written.pusher
        : undefined;
  }

  isOnlyFilled(object: object, key: unknown): boolean {
    const written = this.written.get(object);
    return written?.wiper === undefined && written?.filled?.has(key) === true;
  }

  ofRun(object: object, from: number, to: number): Mark | undefined {
    for (let key = this.written.has(object) ? from : to; key < to; key++) {
      const index = this.writerOfPlace(object, PROPERTY, key);
      if (index !== undefined) return { index, object, place: [PROPERTY, key] };
    }
    return undefined;
  }

  ofShape(object: object): Mark | undefined {
    const index = this.written.get(object)?.shaper;
    return index === undefined ? undefined : { index, object };
  }

  ofAll(object: object): Mark | undefined {
    return this.written.get(object)?.first;
  }

  ofBytes(view: Memory, from: number, to: number): Mark | undefined {
    const { buffer, byteOffset } = bytesOf(view);
    const [start, end] = [byteOffset + from, byteOffset + to];
    const { bits, runs = [] } = this.memories.get(buffer) ?? {};
    for (let at = bits?.hasAny(start, end) ? 0 : runs.length; at < runs.length; at += 3)
      if (runs[at] < end && start < runs[at + 1]) return { index: runs[at + 2], object: view };
    return undefined;
  }

  /** Each object is walked once, however many items read it. */
  ofAllBelow(root: object): Mark | undefined {
    const queue = this.holders.has(root) ? [] : [root];
    if (queue.length > 0) this.holders.set(root, []);
    for (const object of queue) {
      const mark = this.ofAll(object);
      if (mark) this.spread(object, mark);
      const link = (part: object): void => {
        if (typeof part === 'function' || isProxy(part)) return;
        if (!this.holders.has(part)) queue.push(part);
        upsert(this.holders, part, () => []).push(object);
        if (this.below.has(part)) this.spread(object, this.below.get(part) as Mark);
      };
      // Node's pool holds many buffers, which have nothing to do with each other.
      if (!isBytes(object)) forEachPart(stateOf(object, false), link);
      else if (object.byteLength > 0 && object.byteLength === bytesOf(object).buffer.byteLength)
        link(bytesOf(object).buffer);
    }
    return this.below.get(root);
  }

  private spread(start: object, mark: Mark): void {
    const queue = [start];
    for (const object of queue) {
      if (this.below.has(object)) continue;
      this.below.set(object, mark);
      for (const holder of this.holders.get(object) ?? []) queue.push(holder);
    }
  }
}
