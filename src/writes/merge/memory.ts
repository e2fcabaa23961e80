// What one item has done to a typed array or a buffer that it shares. Views overlap, so all is counted in bytes.

import { bytesOf } from '../../objects/contents';
import { Bits } from './bits';
import * as Op from './ops';
import type { Memory, Shared } from './shared';

export class MemoryLog {
  private readonly read = new Bits();
  private readonly written = new Bits();
  private readonly touched = new Bits();
  private aside: [offset: number, bytes: Uint8Array][] = [];

  constructor(
    readonly anchor: Memory,
    private readonly shared: Shared,
  ) {}

  reads(from: number, to: number): void {
    this.read.add(from, to, this.written);
  }

  /** Call it before a write, whose extent may be known only afterwards. */
  prepare(): void {
    this.shared.pristineOf(this.anchor);
  }

  wrote(from: number, to: number): void {
    this.written.add(from, to);
    this.touched.add(from, to);
  }

  /** Gives whether the sum must be logged: it need not, where the item has written the bytes itself. */
  adds(from: number, to: number): boolean {
    this.prepare();
    this.touched.add(from, to);
    return !this.written.hasAny(from, to);
  }

  revert(): void {
    const bytes = bytesOf(this.anchor);
    this.aside = this.touched.runs().map(([from, to]) => [from, bytes.slice(from, to)]);
    for (const [from, { length }] of this.aside)
      bytes.set(this.shared.pristineOf(this.anchor).subarray(from, from + length), from);
  }

  apply(): void {
    for (const [from, bytes] of this.aside) bytesOf(this.anchor).set(bytes, from);
  }

  writeReads(log: unknown[]): void {
    for (const [from, to] of this.read.runs()) log.push(Op.READ_BYTES, this.anchor, from, to);
  }

  writeWrites(log: unknown[]): void {
    for (const [from, to] of this.written.runs())
      log.push(Op.PUT_BYTES, this.anchor, from, bytesOf(this.anchor).slice(from, to));
  }
}
