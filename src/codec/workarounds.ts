// When part of a value cannot be copied, or turns out to need another treatment, encoding starts again with a workaround.

import type { Refusal } from '../common/refusal';
import type { ValuePath } from './value-path';

/** Thrown to start the value again. */
export const RESTART = Symbol('restart');

/** A way round whatever fails from here on, tried before those further out. */
export interface Recovery {
  take(error: unknown, valuePath: ValuePath | undefined): void;
  outer: Recovery | undefined;
}

export class Workarounds {
  /** Objects of which only the members that are read get copied. */
  readonly narrow = new Set<object>();
  /** Objects that were narrowed, then reached as a whole. */
  readonly whole = new Set<object>();
  /** Values that get a trap in their place, and why. */
  readonly leftOut = new Map<unknown, Refusal>();
  /** By holder: the parts of an error to drop, the live exports to copy as plain values, the stubs to leave. */
  readonly skipped = new Map<object, Set<unknown>>();
  /** Own modules that `fn` imports and whose state cannot be copied: the worker loads them afresh. */
  readonly fresh = new Set<string>();
  /** Objects of packages that go by address alone, since they cannot be copied. */
  readonly addressed = new Set<unknown>();
  tries = 0;
  /** When all the tries together must be over, and whether that has come. */
  deadline: number | undefined;
  isOver = false;

  skip(object: object, key: unknown): void {
    this.skipped.set(object, (this.skipped.get(object) ?? new Set()).add(key));
  }

  skips(object: object, key: unknown): boolean {
    return this.skipped.get(object)?.has(key) === true;
  }
}
