// An `AbortSignal` crosses as a promise does, and aborts in a worker when it does in the caller. An `AbortController`
// also aborts the caller's, through a function that stays there.

import { staysInCaller } from '../../common/in-caller';
import { upsert } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { type AnyFunction, ownValue } from '../../common/values';
import { writePromoted } from '../by-reference';
import type { Decoding } from '../decoding';
import type { Encoding } from '../encoding';
import { numberLive } from '../live-values';
import * as Tag from '../tags';
import { linksOf } from '../value-path';
import { RESTART } from '../workarounds';

const aborters = new WeakMap<AbortController, AnyFunction>();
/** In a worker: by signal, its controller, and whether the caller knows that it is aborted. */
const copies = new WeakMap<object, { controller: AbortController; isKnown: boolean }>();

/** Gives false for any other object. Reading the two globals would load a part of Node, so the name goes first. */
export function writeAbortable(encoder: Encoding, object: object, prototype: object | null): boolean {
  const name = prototype && ownValue(prototype, Symbol.toStringTag);
  const isSignal = name === 'AbortSignal' && prototype === AbortSignal.prototype;
  if (!isSignal && !(name === 'AbortController' && prototype === AbortController.prototype)) return false;
  const { options, pass, out } = encoder;
  if (options.role === 'result' || options.names || linksOf(encoder.valuePath)[0]?.variableStep?.isChange)
    throw new Refusal(`an ${name} that is not the caller's own`, 'Make it before the call, and let fn use that one.');
  const isNumbered = isSignal && options.numbersLive === true;
  if (!isNumbered && writePromoted(encoder, object)) {
    // Its signal may have been written already, as one that has only a number.
    if (!isSignal) throw RESTART;
    return true;
  }
  out.byte(isSignal ? Tag.SIGNAL : Tag.CONTROLLER);
  if (isSignal) {
    const { aborted, reason } = object as AbortSignal;
    out.count(isNumbered ? numberLive(object) : 0);
    encoder.write(aborted);
    encoder.writeUnder('reason', reason);
    if (!aborted) pass.live.push(object);
  } else {
    const controller = object as AbortController;
    encoder.writeUnder('signal', controller.signal);
    encoder.write(upsert(aborters, controller, () => staysInCaller(([reason]) => controller.abort(reason))));
  }
  encoder.note(object);
  pass.fixed.add(object);
  return true;
}

export function readSignal(decoder: Decoding): AbortSignal {
  const [number, isAborted, reason] = [decoder.input.count(), decoder.read(), decoder.read()] as const;
  const copy = { controller: new AbortController(), isKnown: false };
  const { signal } = copy.controller;
  const abort = (why: unknown): void => {
    copy.isKnown = true;
    copy.controller.abort(why);
  };
  copies.set(signal, copy);
  if (isAborted) abort(reason);
  else decoder.options.table.promises.set(signal, { resolve: abort, reject: abort });
  if (number > 0) decoder.options.follow?.(number, signal);
  return decoder.note(decoder.fix(signal));
}

export function readController(decoder: Decoding): AbortController {
  const [signal, abortInCaller] = [decoder.read() as AbortSignal, decoder.read() as AnyFunction];
  const copy = copies.get(signal) as NonNullable<ReturnType<typeof copies.get>>;
  signal.addEventListener('abort', () => copy.isKnown || abortInCaller(signal.reason));
  return decoder.note(decoder.fix(copy.controller));
}
