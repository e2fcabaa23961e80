// A package's function, or a prototype, that many results refer to is described once for each worker and call. After
// that it goes by a number.

const met = new WeakSet<object>();

/** A worker's side. */
export class SentCode {
  /** Those that the caller has been sent. */
  private readonly numbers = new Map<unknown, number>();
  private count = 0;

  /** Gives a number to what is met for the second time. A closure that belongs to one result never is. */
  offer(value: object): number | undefined {
    if (met.has(value)) return this.count++;
    met.add(value);
    return undefined;
  }

  numberOf(value: unknown): number | undefined {
    return this.numbers.get(value);
  }

  /** Call it once the packet that has these is on its way, and no sooner: another batch's may overtake it. */
  confirm(numbers: Map<unknown, number>): void {
    for (const [value, number] of numbers) this.numbers.set(value, number);
  }
}
