// A property whose value stayed in the caller. A worker keeps its own, and warns when that is read.

import type { Decoding } from '../../codec/decoding';
import type { Encoding } from '../../codec/encoding';
import * as Tag from '../../codec/tags';
import { propertySwap } from '../../common/patches';
import type { Bag } from '../../common/values';
import { isGenuine } from '../builtins/genuine';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../builtins/global-names';
import { STUB_LEFT } from '../builtins/stubs';

export function writeWatch(
  encoder: Encoding,
  holder: object,
  key: string,
  warning: [message: string, code: string],
): void {
  encoder.out.byte(Tag.WATCH);
  for (const part of [holder, key, ...warning]) encoder.write(part);
}

export function readWatch(decoder: Decoding): void {
  const { table } = decoder.options;
  const holder = decoder.read() as Bag;
  const [key, message, code] = [decoder.read(), decoder.read(), decoder.read()] as string[];
  const isAdded = holder === globalThis && !NODE_GLOBALS.has(key) && !LANGUAGE_GLOBALS.has(key);
  const own = holder[key];
  // A package has set it here, as it did in the caller.
  if (isAdded ? key in holder : typeof own === 'function' && code === STUB_LEFT && !isGenuine(own)) return;
  const enumerable = Object.getOwnPropertyDescriptor(holder, key)?.enumerable ?? false;
  const get = (): unknown => {
    if (!isReadByForkoff(get)) table.onWarning?.(message, code);
    return own;
  };
  function set(this: object, value: unknown): void {
    Object.defineProperty(this, key, { value, writable: true, enumerable: true, configurable: true });
  }
  table.patches.add(propertySwap(holder, key, { get, set, enumerable }));
}

/** forkoff uses built-ins too, between items. */
function isReadByForkoff(getter: () => unknown): boolean {
  if (isLooking) return true;
  isLooking = true;
  const trace: Bag = {};
  Error.captureStackTrace(trace, getter);
  const [, frame = ''] = String(trace.stack).split('\n');
  const isOwn = frame.includes(__dirname);
  isLooking = false;
  return isOwn;
}

let isLooking = false;
