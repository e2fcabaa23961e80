// The promises, signals, symbols and classes that tasks' arguments and a lazy source's items hold. There may be no end of
// them, so they do not join the plan. Each has a number, by which a worker asks for its outcome, or gives it back.

import { once, upsert } from '../common/lazy';

/** Holds no value alive. A symbol can be held weakly too. */
class WeakNumbering {
  private readonly numbers = new WeakMap<WeakKey, number>();
  private readonly values = new Map<number, WeakRef<WeakKey>>();
  private readonly collected = new FinalizationRegistry<number>(
    (number) => this.at(number) ?? this.values.delete(number),
  );

  set(value: WeakKey, number: number): number {
    this.numbers.set(value, number);
    this.values.set(number, new WeakRef(value));
    this.collected.register(value, number);
    return number;
  }

  numberOf(value: unknown): number | undefined {
    return this.numbers.get(value as WeakKey);
  }

  at(number: number): WeakKey | undefined {
    return this.values.get(number)?.deref();
  }
}

/** This process's own values. Whoever sends a number must keep its value alive for as long as a worker may use that. */
export const liveValues = once(() => new WeakNumbering());
let lastNumber = 0;

export function numberLive(value: WeakKey): number {
  lastNumber = (lastNumber % 0x7fff_ffff) + 1;
  return liveValues().numberOf(value) ?? liveValues().set(value, lastNumber);
}

/** In a worker: the caller's number for each copy. */
export const callersNumbers = new WeakMap<WeakKey, number>();
const symbols = new WeakMap<object, WeakNumbering>();

/** In a worker: a symbol is the same each time that it comes in one `job`. */
export function receiveLive(job: object, number: number, copy: WeakKey): WeakKey {
  const known = typeof copy === 'symbol' ? upsert(symbols, job, () => new WeakNumbering()) : undefined;
  const value = known?.at(number) ?? copy;
  if (value === copy) known?.set(copy, number);
  callersNumbers.set(value, number);
  return value;
}
