import { upsert } from '../common/lazy';
import type { Printed } from '../common/print';
import { Reorder } from '../schedule/reorder';
import type { Outcome } from '../schedule/sink';

/** Holds each item's output until the items before it have ended. */
export class OrderedOutput {
  private readonly held = new Map<number, Printed[]>();
  private readonly order = new Reorder(({ start, items }) => {
    for (let index = start; this.held.size > 0 && index < start + items.length; index++) this.replay(index);
  });
  private isOver = false;

  constructor(private readonly print: (...printed: Printed) => void) {}

  add(index: number, ...printed: Printed): void {
    if (index < this.order.next || this.isOver) this.print(...printed);
    else upsert(this.held, index, () => []).push(printed);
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
    for (const printed of this.held.get(index) ?? []) this.print(...printed);
    this.held.delete(index);
  }
}
