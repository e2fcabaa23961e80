// A worker's side of the bytes in a list: it finds what has changed.

import type { Packet } from '../../codec/writer';
import { jsonPacket } from '../../wire/frame';
import { type ByteChanges, type Memory, rawBytes } from './changes';

/** Large pieces are compared first, and only those that differ are looked into. Both are multiples of any element. */
const [PIECE, BLOCK] = [256 * 1024, 1024];

function changedSpans(before: Buffer, now: Buffer): [from: number, to: number][] {
  const spans: [number, number][] = [];
  const differs = (from: number, size: number): boolean => {
    const to = Math.min(from + size, now.length);
    return before.compare(now, from, to, from, to) !== 0;
  };
  for (let piece = 0; piece < now.length; piece += PIECE) {
    if (!differs(piece, PIECE)) continue;
    for (let from = piece; from < Math.min(piece + PIECE, now.length); from += BLOCK) {
      if (!differs(from, BLOCK)) continue;
      const [last, to] = [spans.at(-1), Math.min(from + BLOCK, now.length)];
      if (last?.[1] === from) last[1] = to;
      else spans.push([from, to]);
    }
  }
  return spans;
}

export class ByteFinder {
  private readonly baselines: Buffer[];

  constructor(private readonly memories: Memory[]) {
    this.baselines = memories.map((memory) => Buffer.from(rawBytes(memory)));
  }

  /**
   * Unless `isMixed`, the changes are then taken back. So every batch starts from the same bytes, whichever worker has
   * it, and a store is seen though an earlier item here has stored the same.
   */
  take(isMixed: boolean): Packet {
    const changes: ByteChanges = { spans: [], isMixed };
    const blobs: Uint8Array[] = [];
    for (const [at, memory] of this.memories.entries()) {
      const [before, now] = [this.baselines[at], rawBytes(memory)];
      if (now.length !== before.length) changes.lost = at;
      for (const [from, to] of now.length === before.length ? changedSpans(before, now) : []) {
        changes.spans.push([at, from]);
        blobs.push(new Uint8Array(before.subarray(from, to)), new Uint8Array(now.subarray(from, to)));
        if (isMixed) now.copy(before, from, from, to);
        else before.copy(now, from, from, to);
      }
    }
    return { ...jsonPacket(changes), blobs };
  }
}
