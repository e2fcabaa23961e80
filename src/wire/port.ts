// Frames between threads.

import type { MessagePort } from 'node:worker_threads';
import { sizeOf } from '../codec/writer';
import { builtin } from '../common/lazy';
import type { Frame } from './frame';

/**
 * The bytes are copied once and that copy is moved, to become the other side's buffer as it is. Moving the
 * user's own buffer would empty it on this side, where something may still refer to it.
 */
export function postFrame(port: Pick<MessagePort, 'postMessage'>, frame: Frame): void {
  const moved: ArrayBuffer[] = [];
  const move = (bytes: Uint8Array): Uint8Array => {
    if (builtin('util').types.isSharedArrayBuffer(bytes.buffer)) return bytes;
    const copy = new Uint8Array(bytes);
    if (copy.length > 1024) moved.push(copy.buffer);
    return copy;
  };
  port.postMessage({ ...frame, body: move(frame.body), blobs: frame.blobs.map(move) }, moved);
}

/** What a frame counts for while it waits in a port, in KiB. */
export function backlogOf(frame: Frame): number {
  return 1 + Math.floor(sizeOf(frame) / 1024);
}
