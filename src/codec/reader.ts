import type { Packet } from './writer';

type Mark = [at: number, nextBlob: number, nextText: number, text: string, textAt: number];

/** Reads what a `Writer` wrote. */
export class Reader {
  readonly buffer: Buffer;
  readonly view: DataView;
  at = 4;
  private readonly blobs: Uint8Array[];
  private nextBlob = 0;
  private nextText: number;
  private text = '';
  private textAt = 0;

  constructor({ body, blobs }: Packet) {
    this.buffer = Buffer.isBuffer(body) ? body : Buffer.from(body.buffer, body.byteOffset, body.length);
    this.view = new DataView(body.buffer, body.byteOffset, body.length);
    this.blobs = blobs;
    this.nextText = this.view.getUint32(0, true);
  }

  mark(): Mark {
    return [this.at, this.nextBlob, this.nextText, this.text, this.textAt];
  }

  rewind(mark: Mark): void {
    [this.at, this.nextBlob, this.nextText, this.text, this.textAt] = mark;
  }

  byte(): number {
    return this.buffer[this.at++];
  }

  count(): number {
    let byte = this.buffer[this.at++];
    let value = byte & 127;
    for (let scale = 128; byte > 127; scale *= 128) {
      byte = this.buffer[this.at++];
      value += (byte & 127) * scale;
    }
    return value;
  }

  int(): number {
    this.at += 4;
    return this.view.getInt32(this.at - 4, true);
  }

  float(): number {
    this.at += 8;
    return this.view.getFloat64(this.at - 8, true);
  }

  shortString(): string {
    const length = this.count();
    if (this.textAt + length > this.text.length) {
      const { at } = this;
      this.at = this.nextText;
      this.text = this.longString();
      this.nextText = this.at;
      this.at = at;
      this.textAt = 0;
    }
    this.textAt += length;
    return this.text.slice(this.textAt - length, this.textAt);
  }

  longString(): string {
    const encoding = this.byte() === 1 ? 'utf16le' : 'latin1';
    const bytes = this.borrow();
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(encoding);
  }

  /** Bytes that fill a buffer of their own, which nothing else refers to. */
  bytes(): Uint8Array {
    const isBlob = this.buffer[this.at] === 0;
    const bytes = this.borrow();
    return isBlob && bytes.length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
  }

  private borrow(): Uint8Array {
    const length = this.count() - 1;
    if (length < 0) return this.blobs[this.nextBlob++];
    this.at += length;
    return this.buffer.subarray(this.at - length, this.at);
  }
}
