// The values from `perProcess` that a worker has made: for one call, or for all that a pool gives it.

import { type Recipe, recipeOf } from '../common/context';
import { builtin, upsert } from '../common/lazy';
import { registerRecipe } from '../common/per-process';
import type { AnyFunction } from '../common/values';

interface Made {
  /** In a box, since the value may have a `then`. */
  making: Promise<{ value: unknown }>;
  dispose?: AnyFunction;
}

export class MadeValues {
  private readonly made = new Map<number, Made>();

  get isEmpty(): boolean {
    return this.made.size === 0;
  }

  /** `id` is the caller's number for the value. */
  obtain(id: number, make: () => unknown): Promise<{ value: unknown }> {
    const run = async (): Promise<{ value: unknown }> => {
      const made = make();
      const value = builtin('util').types.isPromise(made) ? await made : made;
      registerRecipe(value, make, undefined);
      return { value };
    };
    const { making } = upsert(this.made, id, () => ({ making: run() }));
    making.catch(() => this.made.delete(id));
    return making;
  }

  async addDispose(id: number, dispose: AnyFunction): Promise<void> {
    const made = this.made.get(id) as Made;
    made.dispose ??= dispose;
    // A call that this worker makes in its turn must hand it on.
    (recipeOf((await made.making).value) as Recipe).dispose ??= dispose;
  }

  /** The last made goes first. Each gets its turn, and then the first error is thrown. */
  async dispose(): Promise<void> {
    const errors: unknown[] = [];
    const all = [...this.made.values()].reverse();
    this.made.clear();
    for (const { making, dispose } of all) {
      try {
        if (dispose) await dispose((await making).value);
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }
}
