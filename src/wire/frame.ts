// The messages between the caller and a worker.
import type { Packet } from '../codec/writer';

/** Sent to a worker. */
export const JOB = 1;
export const SEGMENT = 2;
export const RUN = 3;
export const HALT = 4;
export const DROP = 5;
/** Ends the item of `batch`, and is answered with `PONG`. */
export const PING = 6;
/** Sent both ways, by `fork`. */
export const MESSAGE = 7;
/** To the `CALL` with the same `batch`. Its `count` says what it holds. */
export const ANSWER = 9;
/** `IS_KEPT`: the value is an object, which the caller keeps until the item's batch ends. */
export const [IS_VALUE, IS_ERROR, IS_KEPT] = [0, 1, 2];
/** An `ImportCheck`, for the job's first packages. */
export const CHECK_IMPORT = 10;
/** Sent by a worker. */
export const READY = 16;
export const BROKEN = 17;
export const STARTED = 18;
export const VALUES = 19;
export const FAILURE = 20;
export const RETURNED = 21;
export const WAITING = 22;
export const OUTPUT = 23;
export const DROPPED = 24;
export const PONG = 25;
export const WARNING = 27;
export const DYING = 26;
export const FILED = 28;
export const EXIT_CODE = 29;
export const CONCURRENCY = 30;
export const LOST_WRITE = 31;
/** A job with a timeout is being loaded, which may take any time. */
export const LOADING = 33;
/** Bytes for the descriptor `count` of the worker's own parent. With none, the worker waits until all have gone out. */
export const PRINT = 34;
/** An item has read the worker's stdin. */
export const READ_STDIN = 35;
/** Files that the worker has loaded as modules. */
export const FILES = 36;
/** Parts of items that were changed, and that results hold. */
export const CHANGED_PARTS = 37;
/** Of the time that batches have reported, `ms` went to reading items and writing results. */
export const COPYING = 38;
/** Item `index` calls the function from `inCaller` that is number `count` in the plan. `batch` numbers the call. */
export const CALL = 39;
/** As the `count` of a `CALL`: asks for the outcome of the caller's promise or signal numbered `index`; or no longer does. */
export const [FOLLOW, UNFOLLOW] = [0xffff_ffff, 0xffff_fffe];
/** As the `count` of a `CALL`: asks for the answer that the caller has kept for the call numbered `index`. */
export const FETCH = 0xffff_fffd;
/** The worker can do nothing until the caller answers, so it need not keep that alive. */
export const STALLED = 47;
/** From `process.emitWarning`, and from `process.send`. */
export const PROCESS_WARNING = 40;
export const TO_SUPERVISOR = 41;
/** The worker has read the batch, so its items may have started. */
export const TAKEN = 42;
/** A forked worker has left the caller's program behind. */
export const FORKED = 43;
/** A forked worker asks for the caller's number for a value, and is blocked until it has the reply. */
export const IDENTIFY = 44;
/** Goes before the results from item `index` on: what they have changed in the bytes of a list. */
export const CHANGED_BYTES = 45;
export const IMPORT_DOUBTS = 46;
/** The program with the pid `index` has started, or, with a `count` of 0, ended. The worker's own machine reads it. */
export const PROGRAM = 32;

/** On `RUN`: report each item as it ends, so that a death or a timeout points at one item. */
export const CAREFUL = 1;
/** On `RUN`: also let timers and rejections surface between items. */
export const SUSPECT = 2;
/** On `RUN`: the frame has no items, since the worker has them at these positions. */
export const BY_POSITION = 8;
/** On `RUN`: from this bit on, one for each of `GROUP_SIGNALS` that the caller handles. */
export const FIRST_SIGNAL_BIT = 8;
export const GROUP_SIGNALS = ['SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGALRM', 'SIGBREAK'];
/** On a result: the batch is over, and any items left are handed back. */
export const FINAL = 1;
/** On a result: the items left timers or handles behind, so the worker should serve no other call. */
export const DIRTY = 2;
/** On a result: the worker has passed `recycle.memoryMb`. */
export const OVER_MEMORY = 4;
/** On a result: the worker has done little but wait, for seconds. */
export const IDLING = 8;
/** On a result: the worker has yet to look for lost writes, so its answer to `DROP` must be waited for. */
export const UNCHECKED = 16;

export interface Frame extends Packet {
  type: number;
  flags: number;
  job: number;
  batch: number;
  count: number;
  index: number;
  ms: number;
}

const HEADER_BYTES = 40;
const JOINED_BYTES = 16 * 1024;
const EMPTY = new Uint8Array(0);

export function frameOf(type: number, fields: Partial<Frame> = {}, packet?: Packet): Frame {
  const { flags = 0, job = 0, batch = 0, count = 0, index = 0, ms = 0 } = fields;
  return { type, flags, job, batch, count, index, ms, body: packet?.body ?? EMPTY, blobs: packet?.blobs ?? [] };
}

export function jsonPacket(value: unknown): Packet {
  return { body: Buffer.from(JSON.stringify(value)), blobs: [] };
}

export function jsonOf<T>({ body }: Packet): T {
  return JSON.parse(Buffer.from(body.buffer, body.byteOffset, body.length).toString());
}

/** A frame as bytes: a header, the length of each blob, the body, the blobs. Large parts are not copied. */
export function toChunks(frame: Frame): Uint8Array[] {
  const { body, blobs } = frame;
  const headLength = HEADER_BYTES + blobs.length * 4;
  const joins = body.length <= JOINED_BYTES;
  const head = Buffer.allocUnsafe(headLength + (joins ? body.length : 0));
  head.writeUInt32LE(frame.type | (frame.flags << 8), 0);
  head.writeUInt32LE(frame.job >>> 0, 4);
  head.writeUInt32LE(frame.batch >>> 0, 8);
  head.writeUInt32LE(frame.count, 12);
  head.writeUInt32LE(body.length, 16);
  head.writeUInt32LE(blobs.length, 20);
  head.writeDoubleLE(frame.index, 24);
  head.writeDoubleLE(frame.ms, 32);
  for (let at = 0; at < blobs.length; at++) head.writeUInt32LE(blobs[at].length, HEADER_BYTES + at * 4);
  if (!joins) return [head, body, ...blobs];
  head.set(body, headLength);
  return blobs.length === 0 ? [head] : [head, ...blobs];
}

export function toBytes(frames: Frame[]): Buffer {
  return Buffer.concat(frames.flatMap(toChunks));
}

/** Puts frames together from chunks of any size. Each blob gets a buffer of its own, which a decoded value keeps. */
export class FrameParser {
  private readonly header = Buffer.allocUnsafeSlow(HEADER_BYTES);
  private frame: Frame | undefined;
  private lengths: Buffer | undefined;
  private target: Buffer = this.header;
  private filled = 0;

  constructor(private readonly onFrame: (frame: Frame) => void) {}

  /** The memory that the next bytes belong in, for a reader that can put them there itself. */
  get gap(): Buffer {
    return this.target.subarray(this.filled);
  }

  get gapLength(): number {
    return this.target.length - this.filled;
  }

  push(chunk: Buffer, length: number = chunk.length): void {
    for (let at = 0; at < length; ) {
      const { target, filled } = this;
      const copied = Math.min(length - at, target.length - filled);
      // For a header or a small body, the call into `copy` costs more than the copying.
      if (copied > 64) chunk.copy(target, filled, at, at + copied);
      else for (let offset = 0; offset < copied; offset++) target[filled + offset] = chunk[at + offset];
      at += copied;
      this.advance(copied);
    }
  }

  /** Counts `bytes` more of the gap as filled. */
  advance(bytes: number): void {
    this.filled += bytes;
    while (this.filled === this.target.length) {
      this.filled = 0;
      this.next();
    }
  }

  private next(): void {
    const { header } = this;
    if (!this.frame) {
      const blobCount = header.readUInt32LE(20);
      const rest = Buffer.allocUnsafe(blobCount * 4 + header.readUInt32LE(16));
      this.lengths = blobCount > 0 ? rest.subarray(0, blobCount * 4) : undefined;
      this.target = rest;
      this.frame = {
        type: header[0],
        flags: header.readUInt16LE(1),
        job: header.readUInt32LE(4),
        batch: header.readUInt32LE(8),
        count: header.readUInt32LE(12),
        index: header.readDoubleLE(24),
        ms: header.readDoubleLE(32),
        body: blobCount > 0 ? rest.subarray(blobCount * 4) : rest,
        blobs: [],
      };
      return;
    }
    const { frame, lengths } = this;
    if (lengths && frame.blobs.length * 4 < lengths.length) {
      this.target = Buffer.allocUnsafeSlow(lengths.readUInt32LE(frame.blobs.length * 4));
      frame.blobs.push(this.target);
      return;
    }
    this.frame = undefined;
    this.target = header;
    this.onFrame(frame);
  }
}

export function fromBytes(bytes: Buffer): Frame[] {
  const frames: Frame[] = [];
  new FrameParser((frame) => frames.push(frame)).push(bytes);
  return frames;
}
