import { MAX_HELD_BYTES } from '../common/limits';

const FIRST = 32;
const MOST = 8192;

/** How far a call may read past what its consumer has used. It widens only while it holds a hungry consumer back. */
export class Window {
  used = 0;
  private size = FIRST;
  private most = MOST;
  private least = 1;
  private heldBytes = 0;
  /** The results that the consumer has been given and has not used: the count that each batch reaches, and its size. */
  private readonly given: [upTo: number, bytes: number][] = [];
  private givenCount = 0;

  /** However narrow it is, it has room for all the items that can run at once. */
  fit(capacity: number): void {
    this.least = Math.min(capacity * 2, 65_536);
    this.size = Math.max(this.size, this.least);
    this.most = Math.max(this.most, this.size);
  }

  /** Results have come, perhaps before their turn. */
  hold(bytes = 0): void {
    this.heldBytes += bytes;
  }

  give(count: number, bytes = 0): void {
    this.givenCount += count;
    if (bytes > 0) this.given.push([this.givenCount, bytes]);
  }

  /** While too many bytes are held, only the items that the consumer needs next may start. */
  get horizon(): number {
    while (this.given.length > 0 && this.given[0][0] <= this.used) this.heldBytes -= this.given.shift()?.[1] ?? 0;
    return this.heldBytes > MAX_HELD_BYTES ? this.used + this.least : Number.POSITIVE_INFINITY;
  }

  room(read: number, isHungry: boolean): number {
    if (isHungry && read - this.used > this.size / 2) this.size = Math.min(this.size * 2, this.most);
    return this.used + this.size - read;
  }
}
