/** A sparse set of whole numbers, which mostly come in runs. */
export class Bits {
  private readonly words = new Map<number, number>();

  private forEachWord(from: number, to: number, visit: (at: number, mask: number) => boolean): boolean {
    for (let start = from; start < to; ) {
      const at = Math.floor(start / 32);
      const end = Math.min(to, (at + 1) * 32);
      if (visit(at, (-1 >>> (32 - (end - start))) << (start - at * 32))) return true;
      start = end;
    }
    return false;
  }

  /** Leaves out those that `except` has. */
  add(from: number, to: number, except?: Bits): void {
    this.forEachWord(
      from,
      to,
      (at, mask) => !this.words.set(at, (this.words.get(at) ?? 0) | (mask & ~(except?.words.get(at) ?? 0))),
    );
  }

  delete(number: number): void {
    this.forEachWord(number, number + 1, (at, mask) => !this.words.set(at, (this.words.get(at) ?? 0) & ~mask));
  }

  hasAny(from: number, to: number): boolean {
    return this.forEachWord(from, to, (at, mask) => ((this.words.get(at) ?? 0) & mask) !== 0);
  }

  runs(): [from: number, to: number][] {
    const runs: [number, number][] = [];
    const add = (from: number, to: number): void => {
      const last = runs.at(-1);
      if (last?.[1] === from) last[1] = to;
      else runs.push([from, to]);
    };
    for (const [at, word] of [...this.words].sort(([a], [b]) => a - b)) {
      if (word === -1) add(at * 32, at * 32 + 32);
      else for (let bit = 0; bit < 32; bit++) if ((word >>> bit) & 1) add(at * 32 + bit, at * 32 + bit + 1);
    }
    return runs;
  }
}
