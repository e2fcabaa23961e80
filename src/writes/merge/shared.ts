// The objects that a worker's items share with the caller.

import type { Loan } from '../../capture/codec/loan';
import type { Table } from '../../capture/codec/table';
import { builtin, once, upsert } from '../../common/lazy';
import { bytesOf, forEachPart, isBytes } from '../../objects/contents';
import { collectionOf } from '../slots';
import { stateOf } from '../state';

export type Memory = ArrayBufferView | ArrayBuffer;

/** A place that was found empty and filled. */
export interface Filled {
  holder: object;
  kind: number;
  key: unknown;
  form: number;
  value: unknown;
}

const { isProxy } = builtin('util').types;

function byBuffer(values: Iterable<unknown>): Map<unknown, Memory[]> {
  const found = new Map<unknown, Memory[]>();
  for (const value of values)
    if (isBytes(value) && bytesOf(value).length > 0) upsert(found, bytesOf(value).buffer, () => []).push(value);
  for (const list of found.values()) list.sort((a, b) => b.byteLength - a.byteLength);
  return found;
}

/** Those of one job. */
export class Shared {
  /** The parts of memos' values. They stay in the worker, unless an item writes to one. */
  readonly memos = new WeakMap<object, Filled>();
  private readonly pristine = new WeakMap<Memory, Uint8Array>();
  private readonly memories = new WeakMap<object, () => Map<unknown, Memory[]>>();

  constructor(
    readonly table: Table,
    readonly isOwn: (object: object) => boolean,
  ) {}

  /** A package's exports and values from `perProcess` are numbered too, but are each process's own. */
  isCaptured(object: object): boolean {
    const { table } = this;
    return (
      table.idOf(object) !== undefined &&
      (typeof object === 'function' ? this.isOwn(object) : !table.fixed.has(object) || table.weak.includes(object))
    );
  }

  /** The widest shared view or buffer that covers `view`, and where in it `view` starts. */
  anchorOf(view: Memory, loan: Loan | undefined): [anchor: Memory, offset: number] | undefined {
    const lists = [this.table, loan].flatMap((owner) =>
      owner
        ? upsert(this.memories, owner, () => once(() => byBuffer(owner === loan ? loan.objects : this.table.values)))()
        : [],
    );
    if (lists.every(({ size }) => size === 0)) return undefined;
    const { buffer, byteOffset, length } = bytesOf(view);
    for (const anchor of lists.flatMap((list) => list.get(buffer) ?? [])) {
      const offset = byteOffset - bytesOf(anchor).byteOffset;
      if (offset >= 0 && offset + length <= anchor.byteLength) return [anchor, offset];
    }
    return undefined;
  }

  /** The bytes as they were before any item wrote to them. */
  pristineOf(anchor: Memory): Uint8Array {
    return upsert(this.pristine, anchor, () => bytesOf(anchor).slice());
  }
}

/** The nearest `most` objects that `start` leads to, through those that `enters` takes. */
export function walk(start: object, most: number, enters: (object: object) => boolean): Set<object> {
  const found = new Set([start]);
  for (const object of found) {
    if (found.size > most) break;
    if (isProxy(object) || typeof object === 'function' || !enters(object)) continue;
    const state =
      Array.isArray(object) && object.length > most
        ? { slots: [], list: object.slice(0, most + 1) }
        : stateOf(object, false);
    forEachPart(state, (part) => found.add(part));
  }
  return found;
}

export function isCollection(value: unknown): value is Map<unknown, unknown> {
  return typeof value === 'object' && value !== null && collectionOf(value) !== undefined;
}
