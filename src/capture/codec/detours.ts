// When part of a value cannot be copied, or turns out to need another treatment, encoding starts again with a detour.

/** Thrown to start the value again. */
export const RESTART = Symbol('restart');

/** A way round whatever fails from here on, tried before those further out. */
export interface Escape {
  take(): void;
  outer: Escape | undefined;
}

export class Detours {
  /** Objects of which only the members that are read get copied. */
  readonly narrow = new Set<object>();
  /** Objects that were narrowed, then reached as a whole. */
  readonly whole = new Set<object>();
  /** By error, the fields to drop. By module, the live exports to copy as plain values. */
  readonly skipped = new Map<object, Set<PropertyKey>>();
  /** Own modules that `fn` imports and whose state cannot be copied: the worker loads them afresh. */
  readonly fresh = new Set<string>();

  skip(object: object, key: PropertyKey): void {
    this.skipped.set(object, (this.skipped.get(object) ?? new Set()).add(key));
  }

  skips(object: object, key: PropertyKey): boolean {
    return this.skipped.get(object)?.has(key) === true;
  }
}
