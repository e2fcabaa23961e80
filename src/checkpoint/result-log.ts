// A checkpoint's results: records that are only ever appended. docs/formats.md gives the layout.
import type { Packet } from '../codec/writer';
import { type Timer, timers } from '../common/clock';
import { debug } from '../common/debug';
import { flush } from '../common/files';
import { builtin } from '../common/lazy';
import { noop } from '../common/values';

export const DIGEST_BYTES = 16;
const PREFIX_BYTES = 8;
const HEAD_BYTES = 8 + DIGEST_BYTES + 4;
const WINDOW_BYTES = 1024 * 1024;
const FLUSH_MS = 1000;

export interface StoredResult {
  index: number;
  digest: Buffer;
  packet: Packet;
}

function crc32(bytes: Uint8Array): number {
  return process.getBuiltinModule('node:zlib').crc32(bytes);
}

function toRecord({ index, digest, packet }: StoredResult): Buffer {
  const parts = [packet.body, ...packet.blobs];
  const record = Buffer.allocUnsafe(parts.reduce((sum, part) => sum + 4 + part.length, PREFIX_BYTES + HEAD_BYTES));
  let at = record.writeDoubleLE(index, PREFIX_BYTES);
  at += digest.copy(record, at);
  at = record.writeUInt32LE(parts.length, at);
  for (const part of parts) {
    record.set(part, at + 4);
    at = record.writeUInt32LE(part.length, at) + part.length;
  }
  record.writeUInt32LE(record.length - PREFIX_BYTES, 0);
  record.writeUInt32LE(crc32(record.subarray(PREFIX_BYTES)), 4);
  return record;
}

function fromPayload(payload: Buffer): StoredResult {
  const parts: Buffer[] = [];
  for (let at = HEAD_BYTES; parts.length < payload.readUInt32LE(HEAD_BYTES - 4); at += 4 + payload.readUInt32LE(at)) {
    parts.push(payload.subarray(at + 4, at + 4 + payload.readUInt32LE(at)));
  }
  const [body, ...blobs] = parts;
  return { index: payload.readDoubleLE(0), digest: payload.subarray(8, 8 + DIGEST_BYTES), packet: { body, blobs } };
}

export class ResultLog {
  private readonly descriptor: number;
  /** Where each index's newest record starts; and by a record's start, that of the one before it. Only these stay in memory. */
  private newest: number[] = [];
  private readonly earlier = new Map<number, number>();
  private window = Buffer.alloc(0);
  private windowAt = 0;
  private end = 0;
  private flusher: Timer | undefined;
  /** Whether this call has added to it. */
  hasGrown = false;
  /** Whether it holds results of earlier calls. */
  hasOld: boolean;

  constructor(private readonly file: string) {
    const fs = builtin('fs');
    this.descriptor = fs.openSync(file, 'a+', 0o600);
    const { size } = fs.fstatSync(this.descriptor);
    let [end, boundary] = [0, 0];
    for (let at = 0; at + PREFIX_BYTES + HEAD_BYTES + 4 <= size; ) {
      const payload = this.payloadAt(at, size);
      // After damage, even to a length, the next record is wherever a checksum holds again.
      if (!payload) {
        const damaged = at === boundary ? this.agreedSizeAt(at, size) : undefined;
        at += damaged ?? 1;
        if (damaged) boundary = at;
        continue;
      }
      if (at > end) debug?.('%d damaged bytes of %s are passed over', at - end, file);
      const index = payload.readDoubleLE(0);
      if (index in this.newest) this.earlier.set(at, this.newest[index]);
      this.newest[index] = at;
      at += PREFIX_BYTES + payload.length;
      [end, boundary] = [at, at];
    }
    if (end < size) fs.truncateSync(file, end);
    this.end = end;
    this.hasOld = end > 0;
    this.window = Buffer.alloc(0);
  }

  /** The head is looked at first, so that few places of a damaged stretch cost a checksum. */
  private payloadAt(at: number, size: number): Buffer | undefined {
    const head = this.read(at, PREFIX_BYTES + HEAD_BYTES + 4);
    const [length, checksum, index] = [head.readUInt32LE(0), head.readUInt32LE(4), head.readDoubleLE(PREFIX_BYTES)];
    const [parts, firstLength] = [head.readUInt32LE(head.length - 8), head.readUInt32LE(head.length - 4)];
    const least = HEAD_BYTES + 4 * parts + firstLength;
    const fits = parts === 1 ? length === least : parts > 1 && length >= least;
    if (!fits || at + PREFIX_BYTES + length > size || !Number.isSafeInteger(index)) return undefined;
    // Sparse data often passes for a head, but no digest is half zeros.
    let zeros = 0;
    for (let byte = 0; byte < DIGEST_BYTES; byte++) if (head[PREFIX_BYTES + 8 + byte] === 0) zeros++;
    if (zeros >= DIGEST_BYTES / 2 || (parts > 1 && !this.agreedSizeAt(at, size))) return undefined;
    const payload = this.read(at + PREFIX_BYTES, length);
    return crc32(payload) === checksum ? payload : undefined;
  }

  /** The size of a damaged record whose parts still add up to its length. What it holds is then not searched for records. */
  private agreedSizeAt(start: number, size: number): number | undefined {
    const word = Buffer.alloc(4);
    // Not through the window, which a far look would throw away.
    const numberAt = (at: number): number => {
      builtin('fs').readSync(this.descriptor, word, 0, 4, at);
      return word.readUInt32LE(0);
    };
    const end = start + PREFIX_BYTES + numberAt(start);
    let at = start + PREFIX_BYTES + HEAD_BYTES;
    let parts = numberAt(at - 4);
    for (; parts > 0 && at + 4 <= Math.min(end, size); parts--) at += 4 + numberAt(at);
    return parts === 0 && at === end ? end - start : undefined;
  }

  clear(): void {
    builtin('fs').truncateSync(this.file, 0);
    // The old results must be gone before the marker says that they are another fn's.
    flush(this.file);
    this.earlier.clear();
    [this.newest, this.end, this.hasOld] = [[], 0, false];
  }

  private read(at: number, length: number): Buffer {
    if (at < this.windowAt || at + length > this.windowAt + this.window.length) {
      const window = Buffer.allocUnsafe(Math.max(length, at < this.windowAt ? 4096 : WINDOW_BYTES));
      this.window = window.subarray(0, builtin('fs').readSync(this.descriptor, window, 0, window.length, at));
      this.windowAt = at;
    }
    return this.window.subarray(at - this.windowAt, at - this.windowAt + length);
  }

  find(index: number, digest: Buffer): Packet | undefined {
    for (let at: number | undefined = this.newest[index]; at !== undefined; at = this.earlier.get(at)) {
      const stored = fromPayload(this.read(at + PREFIX_BYTES, this.read(at, PREFIX_BYTES).readUInt32LE(0)));
      if (stored.digest.equals(digest)) return stored.packet;
    }
    return undefined;
  }

  append(results: StoredResult[]): void {
    const records = results.map(toRecord);
    const bytes = records.length === 1 ? records[0] : Buffer.concat(records);
    try {
      builtin('fs').writeFileSync(this.descriptor, bytes);
    } catch (error) {
      // Half a record would hide all those after it.
      builtin('fs').truncateSync(this.file, this.end);
      throw error;
    }
    this.end += bytes.length;
    this.hasGrown = true;
    this.flusher ??= timers.setTimeout(() => this.flush(), FLUSH_MS).unref();
  }

  /** On a descriptor of its own, which may outlast the log's. */
  private flush(): void {
    this.flusher = undefined;
    const { close, fdatasync, open } = builtin('fs');
    open(this.file, 'r+', (error, descriptor) => error ?? fdatasync(descriptor, () => close(descriptor, noop)));
  }

  close(): void {
    timers.clearTimeout(this.flusher);
    try {
      if (this.hasGrown) builtin('fs').fdatasyncSync(this.descriptor);
    } catch {
      // A result that the disk has lost is computed again.
    }
    builtin('fs').closeSync(this.descriptor);
  }
}
