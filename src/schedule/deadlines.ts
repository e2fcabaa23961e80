// When a worker's running item must be given up: at its timeout, or once it has been cancelled.

import type { Worker } from '../backends/types';
import { now, type Timer, timers } from '../common/clock';
import { TimeoutError } from '../common/errors';
import type { Flight } from './flight';

/** A worker that does not answer for this long is taken to be in a busy loop. */
const PONG_MS = 500;

export interface Watched {
  readonly worker: Worker;
  readonly flights: Map<number, Flight>;
  interrupt(flight: Flight, error?: unknown): void;
  /** `late` is the batch whose time had run out. */
  kill(late?: Flight): void;
}

/** If the caller was busy, an answer may be waiting in the pipe: that is read before an immediate runs. */
function after(ms: number, act: () => void): Timer {
  return timers.setTimeout(() => timers.setImmediate(act), ms);
}

export class Deadlines {
  private readonly onPong: (() => void)[] = [];

  constructor(private readonly slot: Watched) {}

  /** Gives `act` only for as long as the batch is at the item that it is at now. */
  private whileAtItem(flight: Flight, act: () => void): () => void {
    const { index } = flight;
    return () => {
      if (this.slot.flights.has(flight.id) && flight.index === index) act();
    };
  }

  /** The batch's next item has started. */
  start(flight: Flight): void {
    const { slot } = this;
    const { timeout } = flight.job.program.settings;
    flight.since = now();
    if (timeout === undefined) return;
    const giveUp = this.whileAtItem(flight, () => slot.interrupt(flight, new TimeoutError(flight.index, timeout)));
    // Beside other items, this one may only have been held up by another's busy loop.
    const expire = (): void => (slot.flights.size > 1 ? this.ifResponsive(giveUp, flight) : giveUp());
    timers.clearTimeout(flight.timer);
    flight.timer = after(timeout, this.whileAtItem(flight, expire));
  }

  /** Within its budget the worker may have gone on to the next item already, and killing it would lose that one. */
  cancel(flight: Flight): void {
    const giveUp = this.whileAtItem(flight, () => this.slot.interrupt(flight));
    if (flight.left === 1) giveUp();
    else after(flight.budgetMs + 1, giveUp).unref();
  }

  /** Runs `act` once the worker has answered, or kills the worker. */
  ifResponsive(act: () => void, late: Flight): void {
    let answered = false;
    const timer = after(PONG_MS, () => answered || this.slot.kill(late)).unref();
    this.onPong.push(() => {
      answered = true;
      timers.clearTimeout(timer);
      act();
    });
    this.slot.worker.ping();
  }

  pong(): void {
    this.onPong.shift()?.();
  }
}
