// What a plan changes in a worker outside its own objects: globals, built-ins and packages.

/** Exchanges what a place holds for the value that is kept aside. A second call takes that back. */
export type Swap = () => void;

export class Patches {
  private readonly swaps: Swap[] = [];

  get isEmpty(): boolean {
    return this.swaps.length === 0;
  }

  /** Only while they are reverted. */
  add(swap: Swap): void {
    this.swaps.push(swap);
  }

  apply(): void {
    for (const swap of this.swaps) swap();
  }

  revert(): void {
    for (let at = this.swaps.length - 1; at >= 0; at--) this.swaps[at]();
  }
}

export function swapOf<T>(value: T, read: () => T, write: (value: T) => void): Swap {
  let aside = value;
  return () => {
    const held = read();
    write(aside);
    aside = held;
  };
}

/** No `property` stands for one that is absent. */
export function propertySwap(holder: object, key: PropertyKey, property: PropertyDescriptor | undefined): Swap {
  const read = (): PropertyDescriptor | undefined => Object.getOwnPropertyDescriptor(holder, key);
  return swapOf(property, read, (given) => {
    // What cannot be configured could not be taken back.
    if (given) Reflect.defineProperty(holder, key, { ...given, configurable: read()?.configurable ?? true });
    else Reflect.deleteProperty(holder, key);
  });
}
