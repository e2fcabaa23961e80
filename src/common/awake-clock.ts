// Counts only the time in which this process could listen to a worker: not while it was busy, or suspended. A worker
// that waits to be read, or to be answered, is not at fault for that.

import { now, type Timer, timers } from './clock';

const TICK_MS = 50;

export class AwakeClock {
  private lastTick = 0;
  private missedMs = 0;
  private pending = 0;
  private ticker: Timer | undefined;

  private read(): number {
    const time = now();
    this.missedMs += Math.max(0, time - this.lastTick - 2 * TICK_MS);
    this.lastTick = time;
    return time - this.missedMs;
  }

  private readonly tick = (): void => {
    this.read();
    this.ticker = this.pending > 0 ? timers.setTimeout(this.tick, TICK_MS).unref() : undefined;
  };

  /** Runs `act` after `ms`, and after what has come in meanwhile has been read. It keeps no process alive. Gives the way to call it off. */
  after(ms: number, act: () => void): () => void {
    const end = this.read() + ms;
    let timer: Timer | undefined;
    const stop = (): void => {
      if (timer) this.pending--;
      timer = void timers.clearTimeout(timer);
    };
    const finish = (): void => {
      if (!timer) return;
      stop();
      act();
    };
    const look = (): void => {
      const left = end - this.read();
      if (left >= 1) timer = timers.setTimeout(look, left).unref();
      else timers.setImmediate(finish);
    };
    timer = timers.setTimeout(look, ms).unref();
    this.pending++;
    if (!this.ticker) this.tick();
    return stop;
  }
}
