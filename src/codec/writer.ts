import { LimitError } from '../common/errors';
import { MAX_VALUE_BYTES } from '../common/limits';

/** Encoded values. Large runs of bytes stay outside the body, so that they can be read into their final memory. */
export interface Packet {
  body: Uint8Array;
  blobs: Uint8Array[];
}

export function sizeOf({ body, blobs }: Packet): number {
  return blobs.reduce((sum, { length }) => sum + length, body.length);
}

export interface Mark {
  at: number;
  text: string;
  texts: number;
  blobs: number;
  outside: number;
}

export const BLOB_BYTES = 32 * 1024;
export const LONG_STRING_LENGTH = 1024;
/** A decoded string may be a view of its bundle and keep it alive, so bundles stay small. */
const BUNDLE_LENGTH = 32 * 1024;
/** Room for tags and lengths, so that a buffer of exactly the limit fits. */
const SLACK = 4096;
// biome-ignore lint/suspicious/noControlCharactersInRegex: the range is all of Latin-1
const WIDE = /[^\x00-\xff]/;

export function tooLarge(): LimitError {
  const message = 'A value is larger than the limit of 1 GiB. Write it to a file and pass the path, or split it.';
  return new LimitError(message, 'size', MAX_VALUE_BYTES);
}

/** Short strings are joined and converted in one go, after the other bytes: one call each would cost far more. */
export class Writer {
  buffer: Buffer = Buffer.allocUnsafe(128);
  view: DataView = new DataView(this.buffer.buffer, this.buffer.byteOffset, this.buffer.length);
  /** The first four bytes say where the bundles start. */
  at = 4;
  readonly blobs: Uint8Array[] = [];
  private text = '';
  private readonly texts: string[] = [];
  private outside = 0;
  private valueStart = 0;

  get size(): number {
    return this.at + this.outside + this.text.length;
  }

  /** Starts a value, for the size limit, and gives the place to go back to if it fails. */
  mark(): Mark {
    this.valueStart = this.size;
    return { at: this.at, text: this.text, texts: this.texts.length, blobs: this.blobs.length, outside: this.outside };
  }

  rewind(mark: Mark): void {
    this.at = mark.at;
    this.text = mark.text;
    this.texts.length = mark.texts;
    this.blobs.length = mark.blobs;
    this.outside = mark.outside;
  }

  checkRoom(bytes: number): void {
    if (this.size + bytes - this.valueStart > MAX_VALUE_BYTES + SLACK) throw tooLarge();
  }

  private grow(bytes: number): void {
    this.checkRoom(bytes);
    const larger = Buffer.allocUnsafe(Math.max(this.at + bytes, Math.min(this.buffer.length * 4, this.at + 2 ** 26)));
    this.buffer.copy(larger, 0, 0, this.at);
    this.buffer = larger;
    this.view = new DataView(larger.buffer, larger.byteOffset, larger.length);
  }

  /** Spares a writer that is known to fill up the copying of its growth. */
  reserve(bytes: number): void {
    if (this.at + bytes > this.buffer.length) this.grow(bytes);
  }

  byte(value: number): void {
    if (this.at + 1 > this.buffer.length) this.grow(1);
    this.buffer[this.at++] = value;
  }

  /** An unsigned integer, seven bits to a byte. */
  count(value: number): void {
    if (this.at + 5 > this.buffer.length) this.grow(5);
    let rest = value;
    for (; rest > 127; rest >>>= 7) this.buffer[this.at++] = (rest & 127) | 128;
    this.buffer[this.at++] = rest;
  }

  int(tag: number, value: number): void {
    if (this.at + 5 > this.buffer.length) this.grow(5);
    this.buffer[this.at] = tag;
    this.view.setInt32(this.at + 1, value, true);
    this.at += 5;
  }

  float(tag: number, value: number): void {
    if (this.at + 9 > this.buffer.length) this.grow(9);
    this.buffer[this.at] = tag;
    this.view.setFloat64(this.at + 1, value, true);
    this.at += 9;
  }

  shortString(value: string): void {
    this.count(value.length);
    this.text += value;
    if (this.text.length < BUNDLE_LENGTH) return;
    this.outside += this.text.length;
    this.texts.push(this.text);
    this.text = '';
    this.checkRoom(0);
  }

  /** UTF-16 keeps lone surrogates, which UTF-8 would replace. */
  longString(value: string, inline = false): void {
    const wide = WIDE.test(value);
    const encoding = wide ? 'utf16le' : 'latin1';
    const length = wide ? value.length * 2 : value.length;
    this.checkRoom(length);
    this.byte(wide ? 1 : 0);
    if (length >= BLOB_BYTES && !inline) {
      this.blob(Buffer.from(value, encoding));
      return;
    }
    this.count(length + 1);
    if (this.at + length > this.buffer.length) this.grow(length);
    this.at += this.buffer.write(value, this.at, encoding);
  }

  bytes(bytes: Uint8Array, copy: boolean): void {
    this.checkRoom(bytes.length);
    if (bytes.length >= BLOB_BYTES) {
      this.blob(copy ? new Uint8Array(bytes) : bytes);
      return;
    }
    this.count(bytes.length + 1);
    if (this.at + bytes.length > this.buffer.length) this.grow(bytes.length);
    this.buffer.set(bytes, this.at);
    this.at += bytes.length;
  }

  blob(bytes: Uint8Array): void {
    this.count(0);
    this.blobs.push(bytes);
    this.outside += bytes.length;
  }

  finish(): Packet {
    this.valueStart = Number.POSITIVE_INFINITY;
    this.view.setUint32(0, this.at, true);
    for (const text of this.texts) this.longString(text, true);
    if (this.text) this.longString(this.text, true);
    return { body: this.buffer.subarray(0, this.at), blobs: this.blobs };
  }
}
