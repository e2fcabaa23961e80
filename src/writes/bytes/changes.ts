// The bytes of a list in `writes` are found by comparison, so that it does not matter what wrote them.

import { builtin } from '../../common/lazy';

export type Memory = ArrayBufferView | ArrayBuffer;

/** Most output starts empty, and what it held before need then not be kept or sent. No span is longer than this. */
export const ZEROS = Buffer.alloc(256 * 1024);

/** The spans that a worker has changed. Each has two blobs, in turn: what it held before, empty for zeros, and what it holds now. */
export interface ByteChanges {
  spans: [memory: number, offset: number][];
  /** Whether items of other batches were running, so that there is no telling which of them wrote. */
  isMixed: boolean;
  /** One that has been detached or resized. */
  lost?: number;
}

/** Unlike `bytesOf`, it gives those of a `SharedArrayBuffer` too: a fork does not share one. */
export function rawBytes(memory: Memory): Buffer {
  if (memory.byteLength === 0) return Buffer.alloc(0);
  return ArrayBuffer.isView(memory)
    ? Buffer.from(memory.buffer, memory.byteOffset, memory.byteLength)
    : Buffer.from(memory);
}

export function bufferOf(memory: Memory): ArrayBufferLike {
  return ArrayBuffer.isView(memory) ? memory.buffer : memory;
}

export function isMemory(value: unknown): value is Memory {
  return ArrayBuffer.isView(value) || builtin('util').types.isAnyArrayBuffer(value);
}
