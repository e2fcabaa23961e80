// A timer for when Node's own were faked before forkoff could take hold of them.

import type { MessagePort } from 'node:worker_threads';
import { builtin } from './lazy';
import { noop } from './values';

type WaitAsync = (cell: Int32Array, at: number, value: number, ms: number) => { value: Promise<string> };

export class SpareTimer {
  private readonly cell = new Int32Array(new SharedArrayBuffer(4));
  /** A wait does not keep the process alive, so an open port does. */
  private port: MessagePort | undefined;
  private holds = true;
  private isPending = false;
  private round = 0;

  constructor(
    private readonly act: () => void,
    private readonly ms: number,
    private readonly repeats: boolean,
  ) {
    this.refresh();
  }

  refresh(): this {
    this.clear();
    const { round } = this;
    this.isPending = true;
    if (this.holds) this.ref();
    const { waitAsync } = Atomics as unknown as { waitAsync: WaitAsync };
    void waitAsync(this.cell, 0, 0, Math.max(1, this.ms)).value.then(() => {
      if (round !== this.round) return;
      if (this.repeats) this.refresh();
      else this.clear();
      this.act();
    });
    return this;
  }

  ref(): this {
    this.holds = true;
    if (this.isPending) this.port ??= new (builtin('worker_threads').MessageChannel)().port1.on('message', noop);
    return this;
  }

  unref(): this {
    this.holds = false;
    this.release();
    return this;
  }

  clear(): void {
    this.round++;
    this.isPending = false;
    this.release();
    Atomics.notify(this.cell, 0);
  }

  private release(): void {
    this.port?.close();
    this.port = undefined;
  }
}
