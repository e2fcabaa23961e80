// The caller's side of the bytes in a list: it puts in what workers have changed, in input order.

import type { Packet } from '../../codec/writer';
import { ConflictError } from '../../common/errors';
import { builtin, upsert } from '../../common/lazy';
import { jsonOf } from '../../wire/frame';
import { objectsBelow } from '../state';
import { type ByteChanges, bufferOf, isMemory, type Memory, rawBytes, ZEROS } from './changes';

/** A worker compares all the bytes after each batch. So that this takes a tenth of its time, a batch takes 1 ms for this many. */
const BYTES_PER_MS = 500_000;
/** For the error: who wrote last is remembered for each piece of this size. */
const PIECE = 1024;

const widthOf = (memory: Memory): number => (memory as Uint8Array).BYTES_PER_ELEMENT ?? 1;

/** Views that overlap are joined, so that each byte is in one. */
function withoutOverlaps(all: Memory[]): Memory[] {
  const byBuffer = new Map<ArrayBufferLike, Memory[]>();
  const startOf = (memory: Memory): number => rawBytes(memory).byteOffset;
  const endOf = (memory: Memory): number => startOf(memory) + memory.byteLength;
  for (const memory of all.toSorted((a, b) => startOf(a) - startOf(b) || b.byteLength - a.byteLength)) {
    const views = upsert(byBuffer, bufferOf(memory), () => []);
    const last = views.at(-1);
    if (!last || endOf(last) <= startOf(memory)) views.push(memory);
    else if (endOf(last) < endOf(memory))
      views.push(new Uint8Array(bufferOf(memory), endOf(last), endOf(memory) - endOf(last)));
  }
  return [...byBuffer.values()].flat();
}

/** The typed arrays and buffers that a list has or holds. With `sharesMemory`, none that threads share. */
export function memoriesIn(list: object[], sharesMemory = false): Memory[] {
  const all = list.every(isMemory) ? list : [...objectsBelow(list, (object) => !isMemory(object))].filter(isMemory);
  const isShared = (memory: Memory): boolean =>
    sharesMemory && builtin('util').types.isSharedArrayBuffer(bufferOf(memory));
  return withoutOverlaps((all as Memory[]).filter((memory) => memory.byteLength > 0 && !isShared(memory)));
}

export class ListedBytes {
  readonly batchMs: number;
  /** By the index of the first item that they came with. A later attempt's take the place of an earlier one's. */
  private readonly waiting = new Map<number, Packet>();
  /** Each is an index plus 1, or 0 for the caller. */
  private readonly writers: Float64Array[];
  private isMixed = false;

  /** `isOnlyStoredTo`: whether the loop provably never reads them, so that the last item to write an element wins. */
  constructor(
    private readonly memories: Memory[],
    private readonly nameOf: (memory: Memory) => string,
    private readonly isOnlyStoredTo: () => boolean,
  ) {
    this.batchMs = memories.reduce((sum, { byteLength }) => sum + byteLength, 0) / BYTES_PER_MS;
    this.writers = memories.map(({ byteLength }) => new Float64Array(Math.ceil(byteLength / PIECE)));
  }

  hold(index: number, changes: Packet): void {
    this.waiting.set(index, changes);
  }

  /** Puts in the changes that came with the items from `index` on. Throws a `ConflictError`. */
  apply(index: number): void {
    const packet = this.waiting.get(index);
    if (!packet || !this.waiting.delete(index)) return;
    const { spans, isMixed, lost } = jsonOf<ByteChanges>(packet);
    this.isMixed ||= isMixed;
    if (lost !== undefined) {
      const path = this.nameOf(this.memories[lost]);
      const message = `\`${path}\` was detached or resized in a worker, as when WebAssembly's memory grows, so its bytes cannot come back.\nReturn them from fn instead.`;
      throw new ConflictError(message, path, []);
    }
    for (const [at, [memory, offset]] of spans.entries())
      this.put(memory, offset, packet.blobs[at * 2], packet.blobs[at * 2 + 1], index);
  }

  private put(number: number, offset: number, was: Uint8Array, after: Uint8Array, index: number): void {
    const before = was.length > 0 ? was : ZEROS.subarray(0, after.length);
    const memory = this.memories[number];
    const width = widthOf(memory);
    const own = rawBytes(memory).subarray(offset, offset + after.length);
    const writers = this.writers[number];
    if (own.equals(before)) own.set(after);
    else
      for (let from = 0; from < after.length; from += PIECE) {
        const to = Math.min(from + PIECE, after.length);
        if (own.compare(before, from, to, from, to) === 0) own.set(after.subarray(from, to), from);
        else
          for (let at = from; at < to; at += width) {
            let [isChanged, wasChanged] = [false, false];
            for (let byte = at; byte < at + width; byte++) {
              isChanged ||= after[byte] !== before[byte];
              wasChanged ||= own[byte] !== before[byte];
            }
            if (!isChanged) continue;
            if (wasChanged && (this.isMixed || !this.isOnlyStoredTo()))
              throw conflict(
                `${this.nameOf(memory)}[${(offset + at) / width}]`,
                writers[(offset + from) / PIECE] - 1,
                index,
              );
            for (let byte = at; byte < at + width; byte++) own[byte] = after[byte];
          }
      }
    writers.fill(index + 1, offset / PIECE, Math.ceil((offset + after.length) / PIECE));
  }
}

function conflict(path: string, earlier: number, index: number): ConflictError {
  const other = earlier < 0 ? 'the caller' : 'an earlier one';
  return new ConflictError(
    `\`${path}\` was changed both by item ${index}, or one in its batch, and by ${other}. Neither saw the other's change, so the right value is not known.\n` +
      'Have each item write elements of its own, or return its part and combine the parts in the caller.',
    path,
    earlier < 0 ? [index] : [earlier, index],
  );
}
