// How many items go into a batch: as many as take a few ms, judging by those before.

const FIRST_TARGET_MS = 3;
const LAST_TARGET_MS = 25;
const GROWTH = 16;

export class BatchSize {
  private size = 1;
  /** Where a message is dear, smaller batches than this would cost more than finishing together saves. */
  private least = 1;
  private spentMs = 0;

  constructor(
    private readonly most: number,
    private readonly leastMs = 0,
  ) {}

  /** A short run is kept nimble. The longer it goes on, the more a message's cost matters and the less a delay does. */
  get targetMs(): number {
    return Math.max(this.leastMs, Math.min(LAST_TARGET_MS, FIRST_TARGET_MS + this.spentMs / 25));
  }

  /** `left` items remain, if that is known. Batches shrink towards the end, so that the workers finish together. */
  next(left: number | undefined, capacity: number): number {
    return left === undefined ? this.size : Math.min(this.size, Math.max(this.least, Math.ceil(left / (2 * capacity))));
  }

  /** `count` items took `ms`. If the rest were handed back, the last one was slow, and the next may be too. */
  learn(count: number, ms: number, wasCutShort: boolean): void {
    this.spentMs += ms;
    const fits = Math.floor((this.targetMs * count) / Math.max(ms, 0.001));
    const ceiling = wasCutShort ? count >> 2 : Math.max(this.size, count * GROWTH);
    this.size = Math.max(1, Math.min(fits, ceiling, this.most));
    this.least = Math.max(1, Math.floor((fits * this.leastMs) / this.targetMs / 10));
  }
}
