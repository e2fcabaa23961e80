import type { Outcome } from './sink';

/** Holds outcomes back until all before them have come. */
export class Reorder {
  /** The index of the first item that has not been passed on. */
  next = 0;
  /** The size of those that wait. */
  heldBytes = 0;
  private readonly early = new Map<number, Outcome>();

  constructor(private readonly pass: (outcome: Outcome) => void) {}

  put(outcome: Outcome): void {
    this.heldBytes += outcome.bytes ?? 0;
    if (outcome.start !== this.next) this.early.set(outcome.start, outcome);
    for (let due = outcome.start === this.next ? outcome : undefined; due; due = this.early.get(this.next)) {
      this.early.delete(due.start);
      this.heldBytes -= due.bytes ?? 0;
      this.next += due.items.length;
      this.pass(due);
    }
  }
}
