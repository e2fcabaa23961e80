import { type Deferred, noop } from '../../common/values';
import type { Table } from '../table';

/** A promise that settles when the caller's does. It is a subclass so that `await` goes through `then`. */
export function capturedPromise(table: Table): Promise<unknown> {
  class CapturedPromise extends Promise<unknown> {
    static override get [Symbol.species](): PromiseConstructor {
      return Promise;
    }

    // biome-ignore lint/suspicious/noThenProperty: it is a promise
    override then<A, B>(...handlers: Parameters<Promise<unknown>['then']>): Promise<A | B> {
      if (table.promises.has(this)) table.onWait?.();
      return super.then(...handlers) as Promise<A | B>;
    }
  }
  const handle = {} as Deferred<unknown>;
  handle.promise = new CapturedPromise((resolve, reject) => Object.assign(handle, { resolve, reject }));
  // Whether a rejection goes unhandled is for the caller's promise to say.
  handle.promise.catch(noop);
  table.promises.set(handle.promise, handle);
  return handle.promise;
}
