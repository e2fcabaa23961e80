// The caller's side of `inCaller`, of the promises and signals in items, and of the warnings that workers emit.

import { Decoder } from '../codec/decoder';
import type { DecodeOptions, ReturnedObject } from '../codec/decoding';
import { liveValues } from '../codec/live-values';
import type { Packet } from '../codec/writer';
import { context } from '../common/context';
import { warnOnce } from '../common/debug';
import { type Follower, follow } from '../common/follow';
import { upsert } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { type AnyFunction, type Bag, isObject } from '../common/values';
import { SharedState } from '../shared-state/watch';
import { ANSWER, FETCH, FOLLOW, type Frame, frameOf, IS_ERROR, IS_KEPT } from '../wire/frame';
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
    return frameOf(ANSWER, { ...fields, count: IS_ERROR }, packetOf(transfer, told));
  }
}

/** The caller's promises and signals that one worker waits for, in one job. */
export class AwaitedValues {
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

/** What answering needs of the worker that calls. */
export interface CallingWorker {
  /** How to read what the batch with this id sends. */
  settingOf(batch: number): DecodeOptions;
  /** By batch and then by call, the objects that have not been asked for yet. */
  kept: Map<number, Map<number, { value: unknown; index: number }>>;
}

/** Starts the function at once, so that an item's calls keep their order. */
export async function answerTo(call: Frame, job: RemoteJob, worker: CallingWorker): Promise<Frame> {
  const { program } = job;
  if (call.count === FETCH) return keptAnswer(call, job, worker);
  try {
    const fn = program.transfer.table.values[call.count] as AnyFunction;
    if (!context.inCaller?.has(fn)) throw new TypeError('A worker has called a function that is not from inCaller.');
    program.sharedState ??= new SharedState(program);
    const setting = { ...worker.settingOf(0) };
    const decoder = new Decoder(call, setting);
    const batch = decoder.next() as number;
    const handed: ReturnedObject[] = [];
    Object.assign(setting, worker.settingOf(batch), { onShared: (each: ReturnedObject) => handed.push(each) });
    const args = decoder.next() as unknown[];
    const kept = batch === 0 ? undefined : upsert(worker.kept, batch, () => new Map());
    const run = (): unknown => (job.callFor ? job.callFor(call.index, () => fn(...args)) : fn(...args));
    const value = await program.sharedState.around(fn, args, handed, run);
    if (!kept || !isObject(value)) return answerOf(call, job, false, value);
    kept.set(call.batch, { value, index: call.index });
    return frameOf(ANSWER, { ...call, count: IS_KEPT });
  } catch (error) {
    return answerOf(call, job, true, asTransferError(error, 'arguments', call.index));
  }
}

function keptAnswer(call: Frame, job: RemoteJob, { kept }: CallingWorker): Frame {
  for (const answers of kept.values()) {
    const found = answers.get(call.index);
    if (found && answers.delete(call.index)) return answerOf({ ...call, index: found.index }, job, false, found.value);
  }
  return frameOf(ANSWER, { ...call, count: IS_ERROR });
}

export function warnOfLateCall(): void {
  warnOnce(
    'Work that an item had left running called a function from inCaller after the call had ended, and that was not run.\nAwait that work inside fn.',
    'FORKOFF_LATE_ERROR',
  );
}

const told = new Set<string>();

/** Node gives its own warnings once in a process, and so each worker would repeat them. */
export function emitWarningOf({ message, ...fields }: Bag): void {
  const key = `${fields.name} ${message}`;
  if (told.has(key)) return;
  if (/^(Deprecation|Experimental)Warning$/.test(String(fields.name)) && told.size < 1000) told.add(key);
  process.emitWarning(Object.assign(new Error(String(message)), fields));
}
