// The items that are ready to run, in input order.

import { Heap } from '../common/heap';

/** Items with consecutive indexes and the same history. */
export interface Chunk {
  start: number;
  items: unknown[];
  /** How often they have failed. */
  failures: number;
  /** Set when one of them may have killed a worker: they run alone, and report one by one. */
  isSuspect: boolean;
}

export function partOf(chunk: Chunk, from: number, to: number = chunk.items.length): Chunk {
  const isWhole = from === 0 && to === chunk.items.length;
  const items = isWhole
    ? chunk.items
    : to === from + 1 && from < chunk.items.length
      ? [chunk.items[from]]
      : chunk.items.slice(from, to);
  // Spreading `chunk` would be ten times slower, and this runs for every task.
  return { start: chunk.start + from, items, failures: chunk.failures, isSuspect: chunk.isSuspect };
}

/** Longer chunks would make taking from the front dear. */
const MOST_JOINED = 1024;

function canJoin(a: Chunk, b: Chunk): boolean {
  return a.start + a.items.length === b.start && a.failures === b.failures && a.isSuspect === b.isSuspect;
}

export class Queue {
  size = 0;
  /** Items come back anywhere in it, as when their key is free. */
  private readonly chunks = new Heap<Chunk>((a, b) => a.start < b.start);
  /** The chunk that was put last, while it may be added to. */
  private last: Chunk | undefined;
  /** The one list that may be added to. Any other may also be that of a batch which is still in flight. */
  private growing: unknown[] | undefined;

  get first(): Chunk | undefined {
    return this.chunks.all[0];
  }

  put(chunk: Chunk): void {
    if (chunk.items.length === 0) return;
    const { last } = this;
    this.size += chunk.items.length;
    if (last && chunk.items.length === 1 && last.items.length < MOST_JOINED && canJoin(last, chunk)) {
      if (last.items !== this.growing) this.growing = [...last.items];
      this.growing.push(chunk.items[0]);
      last.items = this.growing;
      return;
    }
    this.chunks.push(chunk);
    this.last = chunk;
  }

  /** Up to `most` items from the front. */
  take(most: number): Chunk {
    const taken = this.takeOfFirst(most);
    if (taken.items.length === most || !this.first || !canJoin(taken, this.first)) return taken;
    const joined = { ...taken, items: [...taken.items] };
    while (joined.items.length < most && this.first && canJoin(joined, this.first))
      for (const item of this.takeOfFirst(most - joined.items.length).items) joined.items.push(item);
    return joined;
  }

  private takeOfFirst(most: number): Chunk {
    const first = this.first as Chunk;
    const count = Math.min(most, first.items.length);
    this.size -= count;
    if (first === this.last) [this.last, this.growing] = [undefined, undefined];
    if (count < first.items.length) this.chunks.all[0] = partOf(first, count);
    else this.chunks.removeFirst();
    return partOf(first, 0, count);
  }

  /** Removes the items from `index` on, and gives them. */
  cut(index: number): Chunk[] {
    const all = this.chunks.all.sort((a, b) => a.start - b.start);
    const at = (chunk: Chunk): number => Math.max(0, Math.min(chunk.items.length, index - chunk.start));
    [this.last, this.growing] = [undefined, undefined];
    this.chunks.all = all.filter((chunk) => at(chunk) > 0).map((chunk) => partOf(chunk, 0, at(chunk)));
    this.size = this.chunks.all.reduce((sum, { items }) => sum + items.length, 0);
    return all.filter((chunk) => at(chunk) < chunk.items.length).map((chunk) => partOf(chunk, at(chunk)));
  }
}
