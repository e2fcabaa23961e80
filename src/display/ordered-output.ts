import { upsert } from '../common/lazy';
import type { Printed } from '../common/print';
import { Reorder } from '../schedule/reorder';
import type { Outcome } from '../schedule/sink';

/** Holds each item's output until the items before it have ended. */
export class OrderedOutput {
  private readonly held = new Map<number, Printed[]>();
  private readonly order = new Reorder(({ start, items }) => {
    for (let index = start; this.held.size > 0 && index <= start + items.length; index++) this.replay(index);
  });
  private isOver = false;
  heldBytes = 0;

  constructor(private readonly print: (...printed: Printed) => void) {}

  add(index: number, ...printed: Printed): void {
    if (index <= this.next || this.isOver) this.print(...printed);
    else {
      upsert(this.held, index, () => []).push(printed);
      this.heldBytes += printed[1].length;
    }
  }

  /** The first item that has not ended, whose output need not wait. */
  get next(): number {
    return this.order.next;
  }

  ended({ start, items }: Outcome): void {
    // Only their number is needed, and the items themselves may be large.
    this.order.put({ start, items: new Array(items.length), attempts: 0 });
  }

  /** The call is over, perhaps early: nothing that was printed may be lost. */
  flush(): void {
    this.isOver = true;
    for (const index of [...this.held.keys()].sort((a, b) => a - b)) this.replay(index);
  }

  private replay(index: number): void {
    for (const printed of this.held.get(index) ?? []) {
      this.heldBytes -= printed[1].length;
      this.print(...printed);
    }
    this.held.delete(index);
  }
}
