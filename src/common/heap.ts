/** A binary heap. */
export class Heap<T> {
  /** The first is the least. It may be replaced by another that is, and the whole by a sorted list. */
  all: T[] = [];

  constructor(private readonly isBefore: (a: T, b: T) => boolean) {}

  push(value: T): void {
    const { all } = this;
    let at = all.length;
    for (; at > 0 && this.isBefore(value, all[(at - 1) >> 1]); at = (at - 1) >> 1) all[at] = all[(at - 1) >> 1];
    all[at] = value;
  }

  removeFirst(): void {
    const { all } = this;
    const moved = all.pop() as T;
    let at = 0;
    for (let below = 1; below < all.length; at = below, below = 2 * at + 1) {
      if (below + 1 < all.length && this.isBefore(all[below + 1], all[below])) below++;
      if (this.isBefore(moved, all[below])) break;
      all[at] = all[below];
    }
    if (all.length > 0) all[at] = moved;
  }
}
