// A worker's side of `inCaller`, and of the warnings and messages that go to the caller's process.

import type { Decoder } from '../codec/decoder';
import { Encoder } from '../codec/encoder';
import type { EncodeOptions } from '../codec/encoding';
import { callersNumbers } from '../codec/live-values';
import type { Packet } from '../codec/writer';
import { isSignal } from '../common/follow';
import { KeptAnswer } from '../common/in-caller';
import { type AnyFunction, type Bag, type Deferred, deferred } from '../common/values';
import * as Wire from '../wire/frame';
import { asTransferError } from '../wire/thrown';
import type { Link } from './link';

export interface CallHost {
  link: Link;
  /** Told when the first call is made that has no answer, and when the last gets one. */
  updateHold(): void;
}

/** A batch that is running. */
export interface CallingBatch {
  id: number;
  batchIds: EncodeOptions['batchIds'];
}

export class CallerCalls {
  /** By the index of their running item. */
  readonly batches = new Map<number, CallingBatch>();
  private readonly open = new Map<number, Deferred<unknown>>();
  private readonly signals: [call: number, signal: object][] = [];
  private lastId = 0;
  /** Whether the plan has a function from `inCaller`. */
  hasFunctions = false;

  constructor(
    private readonly job: number,
    private readonly policy: EncodeOptions,
    private readonly host: CallHost,
  ) {}

  get isWaiting(): boolean {
    return this.open.size > 0;
  }

  /** The frame is out when this returns, even if the item goes on for long. */
  send(fn: unknown, args: unknown[], index: number): Promise<unknown> {
    const batch = this.batches.get(index);
    const encoder = new Encoder({ ...this.policy, batchIds: batch?.batchIds });
    try {
      encoder.add(batch?.id ?? 0);
      encoder.addList(args);
    } catch (error) {
      throw asTransferError(error, 'arguments', index);
    }
    return this.ask(this.policy.table.idOf(fn) as number, index, encoder.out.finish());
  }

  /** Settles `copy`, a promise or a signal, when the caller's does. */
  follow(number: number, copy: object): void {
    const { promises } = this.policy.table;
    const handle = promises.get(copy);
    callersNumbers.set(copy, number);
    if (!handle) return;
    const answer = this.ask(Wire.FOLLOW, number).finally(() => promises.delete(copy));
    answer.then(handle.resolve, handle.reject);
    if (isSignal(copy)) this.signals.push([this.lastId, copy]);
  }

  /** Gives the way to stop following the signals that have come since the last call. Most never abort. */
  takeSignals(): () => void {
    const signals = this.signals.splice(0);
    return () => {
      for (const [batch, signal] of signals) {
        this.policy.table.promises.delete(signal);
        if (this.open.delete(batch))
          this.host.link.send(Wire.frameOf(Wire.CALL, { job: this.job, batch, count: Wire.UNFOLLOW }));
      }
      this.host.updateHold();
    };
  }

  private ask(count: number, index: number, packet?: Packet): Promise<unknown> {
    this.lastId = (this.lastId % 0xffff_ffff) + 1;
    this.host.link.send(Wire.frameOf(Wire.CALL, { job: this.job, batch: this.lastId, index, count }, packet));
    const answer = deferred<unknown>();
    if (this.open.set(this.lastId, answer).size === 1) this.host.updateHold();
    return answer.promise;
  }

  receive({ batch: id, index, count: kind, body }: Wire.Frame, decoder: () => Decoder): void {
    const answer = this.open.get(id);
    this.open.delete(id);
    try {
      if (kind === Wire.IS_KEPT) answer?.resolve(new KeptAnswer(() => this.ask(Wire.FETCH, id)));
      else if (body.length === 0) throw new Error('A function from inCaller was used after its item had ended.');
      else answer?.[kind === Wire.IS_ERROR ? 'reject' : 'resolve'](decoder().next());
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

/** Stands for the caller's `process.send`. That gets a copy, and serializes it as its channel does. */
export function sendThrough(link: Link, job: number, policy: EncodeOptions): AnyFunction {
  return (message: unknown, ...rest: unknown[]): boolean => {
    const encoder = new Encoder({ ...policy, dataOnly: true });
    try {
      encoder.add(message);
    } catch {
      // Only a channel of JSON takes what holds code.
      encoder.add(JSON.parse(JSON.stringify(message)));
    }
    link.send(Wire.frameOf(Wire.TO_SUPERVISOR, { job }, encoder.out.finish()));
    const callback = rest.find((each) => typeof each === 'function');
    if (callback) process.nextTick(callback, null);
    return true;
  };
}
