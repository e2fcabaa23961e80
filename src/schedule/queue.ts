// The items that are ready to run, in input order.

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
  private chunks: Chunk[] = [];
  /** The one list that may be added to. Any other may also be that of a batch which is still in flight. */
  private growing: unknown[] | undefined;

  get first(): Chunk | undefined {
    return this.chunks[0];
  }

  put(chunk: Chunk): void {
    if (chunk.items.length === 0) return;
    const { chunks } = this;
    this.size += chunk.items.length;
    let at = chunks.length;
    if (at > 0 && chunk.start < chunks[0].start) at = 0;
    while (at > 0 && chunks[at - 1].start > chunk.start) at--;
    const before = chunks[at - 1];
    if (before && chunk.items.length === 1 && before.items.length < MOST_JOINED && canJoin(before, chunk)) {
      if (before.items !== this.growing) this.growing = [...before.items];
      this.growing.push(chunk.items[0]);
      before.items = this.growing;
    } else chunks.splice(at, 0, chunk);
  }

  /** Up to `most` items from the front. */
  take(most: number): Chunk {
    this.growing = undefined;
    const taken = this.takeOfFirst(most);
    while (taken.items.length < most && this.first && canJoin(taken, this.first)) {
      taken.items = taken.items.concat(this.takeOfFirst(most - taken.items.length).items);
    }
    return taken;
  }

  private takeOfFirst(most: number): Chunk {
    const first = this.chunks[0];
    const count = Math.min(most, first.items.length);
    this.size -= count;
    if (count === first.items.length) return this.chunks.shift() as Chunk;
    this.chunks[0] = partOf(first, count);
    return partOf(first, 0, count);
  }

  /** Removes the items from `index` on, and gives them. */
  cut(index: number): Chunk[] {
    const all = this.chunks;
    const at = (chunk: Chunk): number => Math.max(0, Math.min(chunk.items.length, index - chunk.start));
    this.chunks = all.filter((chunk) => at(chunk) > 0).map((chunk) => partOf(chunk, 0, at(chunk)));
    this.size = this.chunks.reduce((sum, { items }) => sum + items.length, 0);
    return all.filter((chunk) => at(chunk) < chunk.items.length).map((chunk) => partOf(chunk, at(chunk)));
  }
}
