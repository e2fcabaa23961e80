/** A queue. An array's `shift` moves all its elements once it is long, so emptying one costs the square of its length. */
export class Fifo<T> {
  private values: (T | undefined)[] = [];
  private head = 0;

  get size(): number {
    return this.values.length - this.head;
  }

  get first(): T | undefined {
    return this.values[this.head];
  }

  push(value: T): void {
    this.values.push(value);
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const value = this.values[this.head];
    this.values[this.head++] = undefined;
    if (this.head * 2 >= this.values.length) [this.values, this.head] = [this.values.slice(this.head), 0];
    return value;
  }

  /** Empties it. */
  takeAll(): T[] {
    const all = this.values.slice(this.head) as T[];
    [this.values, this.head] = [[], 0];
    return all;
  }
}
