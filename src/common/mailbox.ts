import { Fifo } from './fifo';
import { type Deferred, deferred } from './values';

/** One end of the link between `fork`'s caller and its child. */
export interface Channel<Out = unknown, In = unknown> extends AsyncIterable<In> {
  /** Sends a copy of `value`. Throws a `TransferError` if it cannot be copied. */
  send(value: Out): void;
  /** The next message. Rejects once the other side has ended and none is left. */
  receive(): Promise<In>;
}

/** Messages that wait for a receiver, or receivers that wait for a message. */
export class Mailbox {
  private readonly messages = new Fifo<() => unknown>();
  private readonly receivers = new Fifo<Deferred<() => unknown>>();
  private ending: { reason: unknown; isClean: boolean } | undefined;

  /** `open` gives the message, or throws if it could not be read. */
  put(open: () => unknown): void {
    const receiver = this.receivers.shift();
    if (receiver) receiver.resolve(open);
    else this.messages.push(open);
  }

  /** After a clean end, iteration stops quietly. `receive` rejects either way. */
  end(reason: unknown, isClean: boolean): void {
    this.ending ??= { reason, isClean };
    for (const receiver of this.receivers.takeAll()) receiver.reject(reason);
  }

  async receive(): Promise<unknown> {
    const open = this.messages.shift();
    if (open) return open();
    if (this.ending) throw this.ending.reason;
    const receiver = deferred<() => unknown>();
    this.receivers.push(receiver);
    return (await receiver.promise)();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<unknown> {
    for (;;) {
      let message: unknown;
      try {
        message = await this.receive();
      } catch (error) {
        if (this.ending?.isClean && error === this.ending.reason) return;
        throw error;
      }
      yield message;
    }
  }
}
