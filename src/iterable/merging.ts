// `writes: 'merge'`: outcomes wait for their turn, their writes are applied, and they go on with plain results.

import type { Program } from '../backends/types';
import { Reorder } from '../schedule/reorder';
import type { Outcome } from '../schedule/sink';
import { watchForReplaced } from '../shared-state/replaced';
import type { Merger } from '../writes/merge/merger';

export interface Turns {
  /** Whether the writes of an item that failed count: they do if the loop goes on. */
  continues: boolean;
  /** Whether a loop would end at this result. */
  isLast?(value: unknown): boolean;
  isOver(): boolean;
  pass(outcome: Outcome): void;
}

export class Merging {
  private merger: Merger | undefined;
  private bytes: Program['bytes'];
  private onLeave: (() => void) | undefined;
  private readonly reorder = new Reorder((outcome) => this.apply(outcome));

  constructor(private readonly turns: Turns) {}

  /** The index before which all writes have been applied. */
  get next(): number {
    return this.reorder.next;
  }

  get heldBytes(): number {
    return this.reorder.heldBytes;
  }

  /** The logs that follow come from workers that have this program. */
  expect(program: Program): void {
    const { writes, plan, parts, bytes, settings } = program;
    this.bytes = bytes;
    this.merger = plan && writes?.merger(plan, parts[1]);
    const look = plan && this.merger && settings.warns && watchForReplaced(plan, this.merger.marks);
    this.onLeave = () => {
      program.sharedState?.look();
      if (look && !program.sharedState?.isOver) look();
    };
  }

  /** Call it when no more logs will come from those workers. */
  leave(): void {
    this.onLeave?.();
    this.onLeave = undefined;
  }

  put(outcome: Outcome): void {
    this.reorder.put(outcome);
  }

  private apply(outcome: Outcome): void {
    const { turns, merger } = this;
    const { start, items, values = [], failure, attempts, ranInCaller } = outcome;
    if (turns.isOver()) return;
    if (ranInCaller) this.leave();
    if (!failure || turns.continues) this.bytes?.apply(start);
    if (!merger) {
      turns.pass(outcome);
      return;
    }
    if (failure?.log && turns.continues) merger.merge(failure.log, start, items[0]);
    let count = failure || attempts === 0 || ranInCaller ? items.length : 0;
    try {
      for (let isLast = false; count < items.length && !isLast; count++) {
        values[count] = merger.merge(values[count] as unknown[], start + count, items[count]);
        isLast = turns.isLast?.(values[count]) === true;
      }
    } finally {
      if (count === items.length) turns.pass(outcome);
      else if (count > 0) turns.pass({ ...outcome, items: items.slice(0, count), values: values.slice(0, count) });
    }
  }
}
