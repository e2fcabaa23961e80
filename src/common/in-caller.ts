// Functions that stay in the caller: a worker that calls one sends the arguments, and gets the value back.

import type { AsyncLocalStorage } from 'node:async_hooks';
import { afterFork } from './after-fork';
import { context } from './context';
import { optionError } from './errors';
import { builtin, once } from './lazy';
import { show } from './text';
import { type AnyFunction, isThenable, noop } from './values';

/** An object that an `inCaller` function has given. It is copied only if some code waits for it. */
export class KeptAnswer {
  readonly fetch: () => Promise<unknown>;

  constructor(fetch: () => Promise<unknown>) {
    this.fetch = once(fetch);
  }
}

const fetched = (value: unknown): unknown => (value instanceof KeptAnswer ? value.fetch() : value);

/** Knows whether any code has waited for it. `await` calls `then` on a promise that is not of the plain class. */
class Answer extends Promise<unknown> {
  isAwaited = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A, B>(
    ...handlers: [((value: unknown) => A | PromiseLike<A>)?, ((reason: unknown) => B | PromiseLike<B>)?]
  ): Promise<A | B> {
    this.isAwaited = true;
    return super.then(fetched).then(...handlers);
  }
}

/** The calls that one item has made. */
class ItemCalls {
  isOver = false;
  private open = 0;
  private onIdle: () => void = noop;
  private readonly failed: [answer: Answer, error: unknown][] = [];

  constructor(readonly index: number) {}

  add(outcome: Promise<unknown>): Promise<unknown> {
    const answer: Answer = new Answer((resolve, reject) =>
      outcome.then((value) => resolve(answer.isAwaited ? fetched(value) : value), reject),
    );
    this.open++;
    const end = (): void => {
      if (--this.open === 0) this.onIdle();
    };
    Promise.prototype.then.call(answer, end, (error) => {
      this.failed.push([answer, error]);
      end();
    });
    return answer;
  }

  get isEmpty(): boolean {
    return this.open === 0 && this.failed.length === 0;
  }

  /** Gives the item's outcome once its calls are over. One that failed, and that nothing awaited, fails the item. */
  async after(outcome: () => unknown): Promise<unknown> {
    let value: unknown;
    try {
      value = await outcome();
    } finally {
      while (this.open > 0)
        await new Promise<void>((resolve) => {
          this.onIdle = resolve;
        });
      this.isOver = true;
    }
    for (const [answer, error] of this.failed) if (!answer.isAwaited) throw error;
    return value;
  }
}

let storage: AsyncLocalStorage<ItemCalls> | undefined;

/** Runs an item, `setup` or `teardown`. Gives a promise if it must wait for the calls that it has made. */
export function withCalls(index: number, run: () => unknown): unknown {
  storage ??= new (builtin('async_hooks').AsyncLocalStorage)();
  const calls = new ItemCalls(index);
  let value: unknown;
  try {
    value = storage.run(calls, run);
  } catch (error) {
    if (calls.isEmpty) throw error;
    return calls.after(() => Promise.reject(error));
  }
  calls.isOver = calls.isEmpty && !isThenable(value);
  return calls.isOver ? value : calls.after(() => value);
}

const collected = once(() => new FinalizationRegistry<WeakRef<object>>((gone) => context.inCallerList?.delete(gone)));

/** `call` gets the arguments, and the index of the item that makes the call. `original` is the user's function. */
export function staysInCaller(call: (args: unknown[], index: number) => unknown, original?: object): AnyFunction {
  const outcomeOf = async (args: unknown[], index = -1): Promise<unknown> =>
    (context.forwards?.get(fn) ?? call)(args, index);
  const fn = (...args: unknown[]): Promise<unknown> => {
    const calls = storage?.getStore();
    // What the function itself calls is its own affair.
    const outcome = storage ? storage.run(undefined as never, outcomeOf, args, calls?.index) : outcomeOf(args);
    return calls && !calls.isOver ? calls.add(outcome) : outcome.then(fetched);
  };
  context.inCaller ??= new WeakMap();
  context.inCaller.set(fn, original);
  const reference = new WeakRef(fn);
  context.inCallerList ??= new Set();
  context.inCallerList.add(reference);
  collected().register(fn, reference);
  return fn;
}

/**
 * Gives a function that runs `fn` in this process, wherever it is called. Nothing that `fn` reaches is copied.
 *
 * @example
 * const save = inCaller((row) => insert.run(row));
 * await forkoff.each(files, async (file) => save(parse(file)));
 */
export function inCaller<Args extends unknown[], Value>(
  fn: (...args: Args) => Value,
): (...args: Args) => Promise<Awaited<Value>> {
  if (typeof fn !== 'function')
    throw optionError(`inCaller takes a function, not ${show(fn)}: inCaller((line) => out.write(line)).`);
  return staysInCaller((args) => fn(...(args as Args)), fn) as (...args: Args) => Promise<Awaited<Value>>;
}

afterFork(() => {
  storage = undefined;
});
