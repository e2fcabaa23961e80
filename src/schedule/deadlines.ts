// When a worker's running item must be given up: at its timeout, or once it has been cancelled.

import type { Assignment, Worker } from '../backends/types';
import { now, type Timer, timers } from '../common/clock';
import { TimeoutError } from '../common/errors';
import type { Flight } from './flight';

/** A worker that does not answer for this long is taken to be in a busy loop. */
const PONG_MS = 500;

export interface Watched {
  readonly worker: Worker;
  readonly flights: Map<number, Flight>;
  readonly isTearingDown: boolean;
  interrupt(flight: Flight, error?: unknown): void;
  /** `late` is the batch whose time had run out. */
  kill(late?: Flight): void;
}

/** If the caller was busy, an answer may be waiting in the pipe: that is read before an immediate runs. */
function after(ms: number, act: () => void): Timer {
  return timers.setTimeout(() => timers.setImmediate(act), ms);
}

export class Deadlines {
  /** The jobs that the worker has begun to load, and is not ready for yet. */
  readonly loading = new Set<Assignment>();
  private readonly onPong: (() => void)[] = [];

  constructor(private readonly slot: Watched) {}

  /** Gives `act` only for as long as the batch is at the item that it is at now. */
  private whileAtItem(flight: Flight, act: () => void): () => void {
    const { index } = flight;
    return () => {
      if (this.slot.flights.has(flight.id) && flight.index === index) act();
    };
  }

  /** Work that an earlier item left may block the worker, so that this batch never starts. The worker is then replaced. */
  awaitStart(flight: Flight): void {
    const { slot } = this;
    const { timeout } = flight.job.program.settings;
    if (timeout === undefined) return;
    const mayRun = ({ hasStarted, job }: Flight): boolean => hasStarted || job.program.settings.timeout === undefined;
    const look = (wasBusy: boolean): void => {
      flight.timer = after(Math.max(timeout, PONG_MS), () => {
        if (flight.hasStarted || !slot.flights.has(flight.id)) return;
        // Behind work that the worker was asked to do, a batch is merely queued.
        const isBusy = slot.isTearingDown || this.loading.size > 0 || [...slot.flights.values()].some(mayRun);
        if (isBusy || wasBusy) look(isBusy);
        else slot.kill(flight);
      });
    };
    look(false);
  }

  /** The batch's next item has started. */
  start(flight: Flight): void {
    const { slot } = this;
    const { timeout } = flight.job.program.settings;
    flight.since = now();
    flight.hasStarted = true;
    if (timeout === undefined) return;
    const giveUp = this.whileAtItem(flight, () => slot.interrupt(flight, new TimeoutError(flight.index, timeout)));
    // Beside other items, this one may only have been held up by another's busy loop.
    const expire = (): void => (slot.flights.size > 1 ? this.endInPlace(flight, giveUp) : giveUp());
    timers.clearTimeout(flight.timer);
    flight.timer = after(timeout, this.whileAtItem(flight, expire));
  }

  /** Within its budget the worker may have gone on to the next item already, and killing it would lose that one. */
  cancel(flight: Flight): void {
    const giveUp = this.whileAtItem(flight, () => this.slot.interrupt(flight));
    if (flight.left === 1) giveUp();
    else after(flight.budgetMs + 1, giveUp).unref();
  }

  /** Has the worker end the batch's item and keep its others, and then runs `act`. Kills a worker that does not answer. */
  endInPlace(flight: Flight, act: () => void): void {
    let answered = false;
    const timer = after(PONG_MS, () => answered || this.slot.kill(flight)).unref();
    this.onPong.push(() => {
      answered = true;
      timers.clearTimeout(timer);
      act();
    });
    this.slot.worker.ping(flight.id);
  }

  pong(): void {
    this.onPong.shift()?.();
  }
}
