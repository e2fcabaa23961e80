// Reads items lazily from an array, an iterable or an async iterable.

import { nextTurn, now, timers } from '../common/clock';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { type Bag, isObject, isThenable, noop } from '../common/values';
import { HEAVY_BYTES, SizeEstimator } from '../objects/size';
import { Snapshot } from '../objects/snapshot';

/** Stands for a hole in a sparse array, which `map` does not visit. */
export const HOLE = Symbol('hole');

/** A source that is slow to give items must not keep finished results waiting for long. */
const READ_MS = 2;
const READ_BYTES = 4 * 2 ** 20;

export interface Source {
  /** The number of items, where it is known without reading them. */
  readonly total: number | undefined;
  /** Whether every item exists already, so that reading ahead costs nothing. */
  readonly isArray: boolean;
  /** Those of an array, as it was at the call. */
  readonly items?: readonly unknown[];
  readonly isDone: boolean;
  readonly hasOnlyPrimitives?: boolean;
  /** Whether the last read may have given promises, holes or heavy items. */
  readonly needsLook: boolean;
  /** Set when reading threw. The items before that are still given. */
  readonly failure: { error: unknown } | undefined;
  /** By index, what each object held when it was yielded: a source may fill one object again and again. */
  readonly snapshots?: Map<number, Snapshot>;
  /** Absent where the items exist already. */
  readonly sizes?: SizeEstimator;
  /** Up to `most` items; none if there are none yet, and `onReady` is then called once there are. */
  read(most: number, onReady: () => void): unknown[];
  close(): unknown;
}

class ArraySource implements Source {
  readonly isArray = true;
  readonly failure = undefined;
  readonly total: number;
  readonly needsLook: boolean = false;
  readonly hasOnlyPrimitives: boolean = true;
  items: unknown[];
  private at = 0;

  /** `map` would have read the whole array by the time it returns, so later changes must not show. */
  constructor(array: unknown[]) {
    const items = Object.getPrototypeOf(array) === Array.prototype ? array.slice() : Array.from(array);
    for (let at = 0; at < items.length; at++) {
      const item = items[at];
      if (typeof item === 'number' || typeof item === 'string') continue;
      if (isObject(item)) this.hasOnlyPrimitives = false;
      if (item === undefined && !(at in array)) items[at] = HOLE;
      else if (!isThenable(item)) continue;
      // It is awaited when its turn comes, and must not count as unhandled before that.
      if (builtin('util').types.isPromise(item)) item.catch(noop);
      this.needsLook = true;
    }
    this.items = items;
    this.total = items.length;
  }

  get isDone(): boolean {
    return this.at >= this.items.length;
  }

  read(most: number): unknown[] {
    const items = this.items.slice(this.at, this.at + most);
    this.at += items.length;
    return items;
  }

  close(): void {
    this.items = [];
  }
}

class LazySource {
  readonly isArray = false;
  readonly sizes = new SizeEstimator();
  readonly snapshots = new Map<number, Snapshot>();
  private count = 0;

  protected note(item: unknown): void {
    if (typeof item === 'object' && item !== null && !isThenable(item))
      this.snapshots.set(this.count, new Snapshot(item));
    this.count++;
  }
}

class IteratorSource extends LazySource implements Source {
  isDone = false;
  needsLook = false;
  failure: Source['failure'];

  constructor(
    private readonly iterator: Iterator<unknown>,
    readonly total: number | undefined,
  ) {
    super();
  }

  read(most: number): unknown[] {
    const items: unknown[] = [];
    const until = now() + READ_MS;
    this.needsLook = false;
    try {
      for (let bytes = 0; items.length < most && bytes < READ_BYTES && !this.isDone; ) {
        const step = this.iterator.next();
        if (step.done) {
          this.isDone = true;
          break;
        }
        const { value } = step;
        const weight = typeof value === 'number' ? 0 : this.sizes.weigh(value);
        items.push(value);
        // A collection runs no code between its items.
        if (this.total === undefined) this.note(value);
        bytes += weight;
        this.needsLook ||= weight > HEAVY_BYTES;
        if (isThenable(value)) {
          this.needsLook = true;
          break;
        }
        if ((items.length < 16 || items.length % 16 === 0) && now() > until) break;
      }
    } catch (error) {
      this.close();
      this.failure = { error };
    }
    return items;
  }

  close(): void {
    if (this.isDone) return;
    this.isDone = true;
    try {
      this.iterator.return?.();
    } catch {
      // As in `for…of`, the reason for stopping matters more than a failure to close.
    }
  }
}

class AsyncSource extends LazySource implements Source {
  readonly total = undefined;
  readonly needsLook = true;
  failure: Source['failure'];
  private buffer: unknown[] = [];
  private bytes = 0;
  private wanted = 0;
  private isReading = false;
  private hasEnded = false;
  private wakeup: unknown;

  constructor(private readonly iterator: AsyncIterator<unknown>) {
    super();
  }

  get isDone(): boolean {
    return this.hasEnded && this.buffer.length === 0;
  }

  read(most: number, onReady: () => void): unknown[] {
    const items = this.buffer.splice(0, most);
    this.bytes *= this.buffer.length / (this.buffer.length + items.length || 1);
    this.wanted = most;
    if (!this.isReading && !this.hasEnded) void this.fill(onReady);
    return items;
  }

  private async fill(onReady: () => void): Promise<void> {
    this.isReading = true;
    let until = now() + READ_MS;
    try {
      while (this.buffer.length < this.wanted && this.bytes < READ_BYTES && !this.hasEnded) {
        const step = await this.iterator.next();
        if (step.done) this.hasEnded = true;
        else if (!this.hasEnded) {
          this.buffer.push(step.value);
          this.note(step.value);
        }
        this.bytes += this.sizes.weigh(step.value);
        this.wake(onReady);
        if (now() < until) continue;
        await nextTurn();
        until = now() + READ_MS;
      }
    } catch (error) {
      if (!this.hasEnded) this.failure = { error };
      void this.stop();
      this.wake(onReady);
    }
    this.isReading = false;
  }

  /** Waiting a turn lets a quick source fill a whole batch first. */
  private wake(onReady: () => void): void {
    this.wakeup ??= timers.setImmediate(() => {
      this.wakeup = undefined;
      onReady();
    });
  }

  private async stop(): Promise<void> {
    if (this.hasEnded) return;
    this.hasEnded = true;
    await Promise.resolve()
      .then(() => this.iterator.return?.())
      .catch(noop);
  }

  /** A generator that is waiting for its next item closes only after that, so the wait is bounded. */
  close(): Promise<unknown> {
    this.buffer = [];
    return new Promise<void>((resolve) => {
      const timer = timers.setTimeout(resolve, 100);
      void this.stop().then(() => resolve(timers.clearTimeout(timer)));
    });
  }
}

export function checkIterable(items: unknown): void {
  const holder = items as Bag | null | undefined;
  if (typeof holder?.[Symbol.iterator] === 'function' || typeof holder?.[Symbol.asyncIterator] === 'function') return;
  const hint = isThenable(items) ? 'Await the promise first.' : 'For an object, pass Object.entries(object).';
  throw optionError(
    `\`items\` must be an iterable or an async iterable, not ${items === null ? 'null' : typeof items}. ${hint}`,
  );
}

/** The number of items, where it is known without reading them. */
export function totalOf(items: unknown): number | undefined {
  const { types } = builtin('util');
  if (Array.isArray(items) || types.isTypedArray(items)) return items.length;
  return types.isSet(items) || types.isMap(items) ? items.size : undefined;
}

export function sourceOf(items: Iterable<unknown> | AsyncIterable<unknown>): Source {
  if (Array.isArray(items)) return new ArraySource(items);
  if (Symbol.asyncIterator in Object(items))
    return new AsyncSource((items as AsyncIterable<unknown>)[Symbol.asyncIterator]());
  return new IteratorSource((items as Iterable<unknown>)[Symbol.iterator](), totalOf(items));
}
