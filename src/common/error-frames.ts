// Adds to an error's stack what a worker cannot know: which item it was, and which code awaited it.

import { upsert } from './lazy';
import { codeOf, isObject } from './values';

/** One error object may fail several items. */
const asThrown = new WeakMap<object, unknown>();
const awaited = new WeakMap<object, unknown>();

function addFrames(error: unknown, originals: WeakMap<object, unknown>, frames: string): void {
  try {
    const stack = isObject(error) && upsert(originals, error, () => (error as Error).stack);
    if (typeof stack === 'string') Reflect.set(error as object, 'stack', stack + frames);
  } catch {
    // It is a proxy, or has a getter that throws.
  }
}

/** As V8 does for `Promise.all`. forkoff's own errors name the item in their message. */
export function addItemFrame(error: unknown, index: number): void {
  if (!String(codeOf(error)).startsWith('ERR_FORKOFF_'))
    addFrames(error, asThrown, `\n    at async forkoff (item ${index})`);
}

/**
 * Resolve a promise with this to reject it. In a reaction, V8 follows the promises that depend on it to the functions that
 * await them (CaptureAsyncStackTrace in src/execution/isolate.cc). So a task that succeeds pays nothing.
 */
export async function rejectionWithFrames(error: unknown): Promise<never> {
  // The promise that is resolved with this one takes a turn to follow it.
  await undefined;
  await undefined;
  const holder: { stack?: unknown } = {};
  Error.captureStackTrace(holder);
  const frames = typeof holder.stack === 'string' ? holder.stack.match(/\n +at async .*/g) : undefined;
  if (frames) addFrames(error, awaited, frames.join(''));
  throw error;
}
