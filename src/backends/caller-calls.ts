// The caller's side of `inCaller`, of the promises and signals in items, and of the warnings that workers emit.

import { Decoder } from '../codec/decoder';
import type { Setting } from '../codec/decoding';
import { liveValues } from '../codec/live-values';
import type { Packet } from '../codec/writer';
import { context } from '../common/context';
import { type Follower, follow } from '../common/follow';
import { Refusal } from '../common/refusal';
import type { AnyFunction, Bag } from '../common/values';
import { ANSWER, FOLLOW, type Frame, frameOf } from '../wire/frame';
import { asTransferError } from '../wire/thrown';
import type { RemoteJob, Transfer } from './types';

function packetOf(transfer: Transfer, value: unknown): Packet {
  const encoder = transfer.encoder(false, true);
  encoder.add(value);
  return encoder.out.finish();
}

function answerOf(call: Frame, job: RemoteJob, isError: boolean, value: unknown): Frame {
  const { transfer } = job.program;
  const fields = { job: call.job, batch: call.batch, index: call.index, ms: call.ms };
  try {
    return frameOf(ANSWER, { ...fields, count: Number(isError) }, packetOf(transfer, value));
  } catch (failure) {
    const error =
      call.count === FOLLOW && failure instanceof Refusal
        ? failure.toCaptureError("A promise's value")
        : asTransferError(failure, 'answer', call.index);
    // An error keeps its message, whatever else it holds.
    const told = isError && value instanceof Error ? new Error(value.message, { cause: error }) : error;
    return frameOf(ANSWER, { ...fields, count: 1 }, packetOf(transfer, told));
  }
}

/** The caller's promises and signals that one worker waits for, in one job. */
export class Follows {
  /** By the number of the call. */
  private readonly stops = new Map<number, () => void>();

  constructor(
    private readonly job: RemoteJob,
    private readonly send: (answer: Frame) => void,
  ) {}

  take(call: Frame): void {
    const value = call.count === FOLLOW && (liveValues().at(call.index) as object | undefined);
    const answer: Follower = (isFulfilled, outcome) => {
      this.stop(call.batch);
      this.send(answerOf(call, this.job, !isFulfilled, outcome));
    };
    if (value) this.stops.set(call.batch, follow(value, answer));
    else this.stop(call.batch);
  }

  private stop(id: number): void {
    this.stops.get(id)?.();
    this.stops.delete(id);
  }

  clear(): void {
    for (const id of this.stops.keys()) this.stop(id);
  }
}

/** Starts the function at once, so that an item's calls keep their order. */
export async function answerTo(call: Frame, job: RemoteJob, setting: Setting): Promise<Frame> {
  const { transfer } = job.program;
  const answer = (isError: boolean, value: unknown): Frame => answerOf(call, job, isError, value);
  try {
    const fn = transfer.table.values[call.count] as AnyFunction;
    if (!context.inCaller?.has(fn)) throw new TypeError('A worker has called a function that is not from inCaller.');
    const args = new Decoder(call, setting).next() as unknown[];
    const run = (): unknown => fn(...args);
    return answer(false, await (job.callFor ? job.callFor(call.index, run) : run()));
  } catch (error) {
    return answer(true, asTransferError(error, 'arguments', call.index));
  }
}

const told = new Set<string>();

/** Node gives its own warnings once in a process, and so each worker would repeat them. */
export function emitWarningOf({ message, ...fields }: Bag): void {
  const key = `${fields.name} ${message}`;
  if (told.has(key)) return;
  if (/^(Deprecation|Experimental)Warning$/.test(String(fields.name)) && told.size < 1000) told.add(key);
  process.emitWarning(Object.assign(new Error(String(message)), fields));
}
