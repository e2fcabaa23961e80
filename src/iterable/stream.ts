import { Fifo } from '../common/fifo';
import { once } from '../common/lazy';
import { type Deferred, deferred } from '../common/values';
import { Call } from './call';
import type { Request } from './start';
import { Window } from './window';

type Step = IteratorResult<unknown, undefined>;

/** The results of a call, as they are asked for. It starts at once, so that its snapshot is taken at the call. */
class Results {
  private readonly window = new Window();
  private readonly batches = new Fifo<unknown[]>();
  private readonly askers = new Fifo<Deferred<Step>>();
  private readonly call: Call | undefined;
  private at = 0;
  private isOver = false;
  private readonly lookOnce = once(() => this.call?.lookForSharedState());
  /** Whether nothing can ask for more. */
  private isDropped = false;
  private failure: { error: unknown } | undefined;

  constructor(request: Request) {
    try {
      this.call = new Call(request, {
        returns: 'value',
        isOrdered: ({ ordered }) => ordered !== false,
        failsInOrder: true,
        outlastsCall: true,
        window: this.window,
        isHungry: () => this.askers.size > 0,
        take: ({ values = [], isHole }) => {
          if (isHole) this.window.used++;
          else this.batches.push(values);
          this.answer();
        },
      });
      this.call.done.then(
        () => this.end(undefined),
        (error) => this.end({ error }),
      );
    } catch (error) {
      this.end({ error });
    }
  }

  private end(failure: { error: unknown } | undefined): void {
    if (!this.isOver) this.failure = failure;
    this.isOver = true;
    this.answer();
  }

  private answer(): void {
    while (this.askers.size > 0 && (this.batches.size > 0 || this.isOver)) {
      (this.askers.shift() as Deferred<Step>).resolve(this.step());
    }
    if (this.isDropped && !this.isOver && this.askers.size === 0) void this.close();
  }

  private step(): Step | Promise<never> {
    const batch = this.batches.first;
    if (!batch) {
      this.lookOnce();
      const { failure } = this;
      this.failure = undefined;
      return failure ? Promise.reject(failure.error) : { done: true, value: undefined };
    }
    const value = batch[this.at++];
    if (this.at === batch.length) {
      this.batches.shift();
      this.window.used += batch.length;
      this.at = 0;
      this.call?.wake();
    }
    return { done: false, value };
  }

  next(): Promise<Step> {
    if (this.batches.size > 0 || this.isOver) return Promise.resolve(this.step());
    const asker = deferred<Step>();
    this.askers.push(asker);
    this.call?.wake();
    return asker.promise;
  }

  async close(): Promise<Step> {
    this.batches.takeAll();
    this.end(undefined);
    this.failure = undefined;
    const stopping = this.call?.stop();
    this.lookOnce();
    await stopping;
    return { done: true, value: undefined };
  }

  drop(): void {
    this.isDropped = true;
    this.answer();
  }
}

const dropped = once(() => new FinalizationRegistry<Results>((results) => results.drop()));

/** All that the user holds. The workers do not lead to it, so once it has been collected, they can be let go. */
export class ResultStream implements AsyncIterableIterator<unknown> {
  readonly #results: Results;

  constructor(request: Request) {
    this.#results = new Results(request);
    dropped().register(this, this.#results);
  }

  next(): Promise<Step> {
    return this.#results.next();
  }

  return(): Promise<Step> {
    return this.#results.close();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
