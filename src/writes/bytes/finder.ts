// A worker's side of the bytes in a list: it finds what has changed.

import type { Packet } from '../../codec/writer';
import { jsonPacket } from '../../wire/frame';
import { type ByteChanges, type Memory, rawBytes, ZEROS } from './changes';

/** Large pieces are compared first, and only those that differ are looked into. Both are multiples of any element. */
const [PIECE, BLOCK] = [ZEROS.length, 1024];
const NONE = new Uint8Array(0);

function piecesOf(memory: Memory): Buffer[] {
  const bytes = rawBytes(memory);
  return Array.from({ length: Math.ceil(bytes.length / PIECE) }, (_, at) =>
    bytes.subarray(at * PIECE, (at + 1) * PIECE),
  );
}

const isSame = (before: Buffer, now: Buffer, from = 0, to = now.length): boolean =>
  before.compare(now, from, to, from, to) === 0;

function changedSpans(before: Buffer, now: Buffer): [from: number, to: number][] {
  const spans: [number, number][] = [];
  for (let from = 0; from < now.length; from += BLOCK) {
    const [last, to] = [spans.at(-1), Math.min(from + BLOCK, now.length)];
    if (isSame(before, now, from, to)) continue;
    if (last?.[1] === from) last[1] = to;
    else spans.push([from, to]);
  }
  return spans;
}

export class ByteFinder {
  private readonly pieces: Buffer[][];
  private readonly baselines: Buffer[][];
  private readonly lengths: number[];

  constructor(private readonly memories: Memory[]) {
    this.pieces = memories.map(piecesOf);
    this.baselines = this.pieces.map((all) => all.map((piece) => (isSame(ZEROS, piece) ? ZEROS : Buffer.from(piece))));
    this.lengths = memories.map(({ byteLength }) => byteLength);
  }

  /**
   * Has `send` send what has changed, which it must do at once. Unless `isMixed`, the changes are then taken back. So every
   * batch starts from the same bytes, whichever worker has it, and a store is seen though an earlier item stored the same.
   */
  take(isMixed: boolean, send: (changes: Packet) => void): void {
    const changes: ByteChanges = { spans: [], isMixed };
    const blobs: Uint8Array[] = [];
    const changed: [memory: number, piece: number][] = [];
    for (const [memory, pieces] of this.pieces.entries()) {
      if (this.memories[memory].byteLength !== this.lengths[memory]) changes.lost = memory;
      for (const [piece, now] of changes.lost === undefined ? pieces.entries() : []) {
        const before = this.baselines[memory][piece];
        if (isSame(before, now)) continue;
        changed.push([memory, piece]);
        for (const [from, to] of changedSpans(before, now)) {
          changes.spans.push([memory, piece * PIECE + from]);
          blobs.push(before === ZEROS ? NONE : before.subarray(from, to), now.subarray(from, to));
        }
      }
    }
    send({ ...jsonPacket(changes), blobs });
    for (const [memory, piece] of changed) {
      const now = this.pieces[memory][piece];
      if (isMixed) this.baselines[memory][piece] = Buffer.from(now);
      else this.baselines[memory][piece].copy(now, 0, 0, now.length);
    }
  }
}
