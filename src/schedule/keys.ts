// Items with equal keys run one at a time, in the order they came.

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
