// Items with equal keys run one at a time, in the order they came.

import type { Chunk } from './queue';

interface Turn {
  go: () => void;
  next?: Turn;
}

export class KeyGate {
  private readonly lines = new Map<string, { first?: Turn; last?: Turn }>();

  /** Calls `go` now, or once everything that entered with this key has left. */
  enter(key: string, go: () => void): void {
    const line = this.lines.get(key);
    if (!line) {
      this.lines.set(key, {});
      go();
      return;
    }
    const turn = { go };
    if (line.first && line.last) line.last.next = turn;
    else line.first = turn;
    line.last = turn;
  }

  isHeld(key: string): boolean {
    return this.lines.has(key);
  }

  leave(key: string): void {
    const line = this.lines.get(key);
    const turn = line?.first;
    if (line && turn) line.first = turn.next;
    else this.lines.delete(key);
    turn?.go();
  }
}

/**
 * The keys of one job's items. Where the job may be paused, its items line up in a gate of its own first, and one that
 * may not start yet leaves the shared gate to others: the consumer may need that key before it reads on.
 */
export class JobKeys {
  /** How many items wait for their key. */
  waiting = 0;
  private readonly own: KeyGate | undefined;
  /** By index: the items that have their key, and those that have stepped aside. */
  private readonly held = new Map<number, string>();
  private readonly aside = new Map<number, [Chunk, string]>();

  /** `go` gets each item whose turn has come. */
  constructor(
    private readonly shared: KeyGate,
    mayPause: boolean,
    private readonly go: (chunk: Chunk) => void,
  ) {
    this.own = mayPause ? new KeyGate() : undefined;
  }

  get isEmpty(): boolean {
    return this.held.size === 0;
  }

  enter(chunk: Chunk, key: string): void {
    this.waiting++;
    if (this.own) this.own.enter(key, () => this.enterShared(chunk, key));
    else this.enterShared(chunk, key);
  }

  private enterShared(chunk: Chunk, key: string): void {
    this.shared.enter(key, () => {
      this.waiting--;
      this.held.set(chunk.start, key);
      this.go(chunk);
    });
  }

  leave(index: number): void {
    const key = this.held.get(index);
    if (key === undefined) return;
    this.held.delete(index);
    this.shared.leave(key);
    this.own?.leave(key);
  }

  /** Gives false if the item, which is alone in its chunk, has no key. */
  stepAside(chunk: Chunk): boolean {
    const key = this.held.get(chunk.start);
    if (key === undefined) return false;
    this.held.delete(chunk.start);
    this.aside.set(chunk.start, [chunk, key]);
    this.waiting++;
    this.shared.leave(key);
    return true;
  }

  /** Lines up again those before `horizon` that have stepped aside. */
  comeBack(horizon: number): void {
    for (const [index, [chunk, key]] of this.aside) {
      if (index >= horizon) continue;
      this.aside.delete(index);
      this.enterShared(chunk, key);
    }
  }
}
