// A worker's side of `inCaller`, and of the warnings and messages that go to the caller's process.

import type { Decoder } from '../capture/codec/decoder';
import type { Policy } from '../capture/codec/encoding';
import { encoderFor } from '../capture/transfer';
import { type AnyFunction, type Bag, type Deferred, deferred } from '../common/values';
import * as Wire from '../wire/frame';
import { asTransferError } from '../wire/thrown';
import type { Link } from './link';

export interface CallHost {
  link: Link;
  /** Told when the first call is made that has no answer, and when the last gets one. */
  updateHold(): void;
}

export class CallerCalls {
  private readonly open = new Map<number, Deferred<unknown>>();
  private lastId = 0;

  constructor(
    private readonly job: number,
    private readonly policy: Policy,
    private readonly host: CallHost,
  ) {}

  get isWaiting(): boolean {
    return this.open.size > 0;
  }

  /** The frame is out when this returns, even if the item goes on for long. */
  send(fn: unknown, args: unknown[], index: number): Promise<unknown> {
    const encoder = encoderFor(this.policy);
    try {
      encoder.addList(args);
    } catch (error) {
      throw asTransferError(error, 'arguments', index);
    }
    this.lastId = (this.lastId % 0xffff_ffff) + 1;
    const fields = { job: this.job, batch: this.lastId, index, count: this.policy.table.idOf(fn) };
    this.host.link.send(Wire.frameOf(Wire.CALL, fields, encoder.out.finish()));
    const answer = deferred<unknown>();
    if (this.open.set(this.lastId, answer).size === 1) this.host.updateHold();
    return answer.promise;
  }

  receive({ batch: id, index, count: isError, body }: Wire.Frame, decoder: () => Decoder): void {
    const answer = this.open.get(id);
    this.open.delete(id);
    try {
      if (body.length === 0) throw new Error('A function from inCaller was called after its call had ended.');
      answer?.[isError ? 'reject' : 'resolve'](decoder().next());
    } catch (error) {
      answer?.reject(asTransferError(error, 'answer', index));
    }
    if (this.open.size === 0) this.host.updateHold();
  }
}

/** The caller prints each warning, or gives it to its own listeners. `tell` gives false if the caller cannot be told. */
export function forwardWarnings(tell: (warning: Bag) => boolean): void {
  const print = process.listeners('warning').find(({ name }) => name === 'onWarning');
  if (print) process.off('warning', print);
  process.on('warning', (warning) => {
    const { name, message, stack, code, detail } = warning as unknown as Bag;
    if (!tell({ name, message, stack, code, detail })) print?.(warning);
  });
}

/** Stands for the caller's `process.send`. */
export function sendThrough(link: Link, job: number): AnyFunction {
  return (message: unknown, ...rest: unknown[]): boolean => {
    link.send(Wire.frameOf(Wire.TO_SUPERVISOR, { job }, Wire.jsonPacket(message)));
    const callback = rest.find((each) => typeof each === 'function');
    if (callback) process.nextTick(callback, null);
    return true;
  };
}
