// A thrown value crosses twice over: as serialize-error's summary, which always arrives, and whole, with its class.

import { Decoder } from '../codec/decoder';
import type { DecodeOptions } from '../codec/decoding';
import { Encoder } from '../codec/encoder';
import type { EncodeOptions } from '../codec/encoding';
import { isError } from '../codec/objects/error-parts';
import type { Packet } from '../codec/writer';
import { Refusal } from '../common/refusal';
import { type Bag, isObject, ownValue } from '../common/values';
import { deserializeError, serializeError } from '../vendor/packages';

/** The name, message, stack and primitive fields of an error and of its causes, as plain data. */
export function summarize(error: unknown, levels = 4): unknown {
  const fields = serializeError(error, { maxDepth: 1, useToJSON: false }) as Bag;
  const cause = isObject(error) && levels > 0 ? ownValue(error, 'cause') : undefined;
  const texts = Object.entries(fields).filter(([, value]) => /string|number|boolean/.test(typeof value));
  return { ...Object.fromEntries(texts), ...(isError(cause) && { cause: summarize(cause, levels - 1) }) };
}

export function fromSummary(summary: unknown): Error {
  return deserializeError(summary);
}

/** Plain data: the whole of an error is dropped by a side that cannot load its class, and this is what remains. */
function summaryOf(error: unknown): unknown {
  try {
    return isError(error) ? summarize(error) : undefined;
  } catch {
    return undefined;
  }
}

export function encodeThrown(error: unknown, index: number, policy: EncodeOptions, log?: unknown[]): Packet {
  const encoder = new Encoder(policy);
  const summary = summaryOf(error);
  try {
    encoder.add(log);
  } catch (failure) {
    return encodeThrown(asLogError(failure, index), index, policy);
  }
  encoder.add(summary && JSON.stringify(summary));
  try {
    encoder.add(error);
  } catch (failure) {
    encoder.add(summary ? fromSummary(summary) : asTransferError(failure, 'thrown value', index));
  }
  policy.sentCode?.confirm(encoder.keptCode);
  return encoder.out.finish();
}

export function decodeThrown(
  packet: Packet,
  index: number,
  setting: DecodeOptions,
): { error: unknown; log?: unknown[] } {
  const decoder = new Decoder(packet, setting);
  let summary: string | undefined;
  let log: unknown[] | undefined;
  try {
    log = decoder.next() as unknown[] | undefined;
    summary = decoder.next() as string | undefined;
    return { error: decoder.next(), log };
  } catch (failure) {
    return { error: summary ? fromSummary(JSON.parse(summary)) : asTransferError(failure, 'thrown value', index), log };
  }
}

/** The first value of a log is the result, and the others are what the item wrote. */
export function asLogError(error: unknown, index: number): unknown {
  return asTransferError(error, error instanceof Refusal && error.shift() > 0 ? 'write' : 'result', index);
}

export function asTransferError(error: unknown, what: string, index: number): unknown {
  return error instanceof Refusal ? error.toTransferError(what, index) : error;
}
