// When a worker's running item must be given up: at its timeout, or once it has been cancelled.

import type { Assignment, Worker } from '../backends/types';
import { AwakeClock } from '../common/awake-clock';
import { now } from '../common/clock';
import { TimeoutError } from '../common/errors';
import type { SentBatch } from './sent-batch';

/** A worker that does not answer for this long is taken to be in a busy loop. */
const PONG_MS = 500;

export interface Watched {
  readonly worker: Worker;
  readonly batches: Map<number, SentBatch>;
  readonly isTearingDown: boolean;
  interrupt(batch: SentBatch, error?: unknown): void;
  /** `late` is the batch whose time had run out. */
  kill(late?: SentBatch): void;
}

export class Deadlines {
  /** The jobs that the worker has begun to load, and is not ready for yet. */
  readonly loading = new Set<Assignment>();
  private readonly clock = new AwakeClock();
  private readonly onPong: (() => void)[] = [];

  constructor(private readonly slot: Watched) {}

  /** Gives `act` only for as long as the batch is at the item that it is at now. */
  private whileAtItem(batch: SentBatch, act: () => void): () => void {
    const { index } = batch;
    return () => {
      if (this.slot.batches.has(batch.id) && batch.index === index) act();
    };
  }

  /** Work that an earlier item left may block the worker, so that this batch never starts. The worker is then replaced. */
  awaitStart(batch: SentBatch): void {
    const { slot } = this;
    const { timeout } = batch.job.program.settings;
    if (timeout === undefined) return;
    const mayRun = ({ hasStarted, job }: SentBatch): boolean =>
      hasStarted || job.program.settings.timeout === undefined;
    const look = (wasBusy: boolean): void => {
      batch.stopTimer = this.clock.after(Math.max(timeout, PONG_MS), () => {
        if (batch.hasStarted || !slot.batches.has(batch.id)) return;
        // Behind work that the worker was asked to do, a batch is merely queued.
        const isBusy = slot.isTearingDown || this.loading.size > 0 || [...slot.batches.values()].some(mayRun);
        if (isBusy || wasBusy) look(isBusy);
        else slot.kill(batch);
      });
    };
    look(false);
  }

  /** The batch's next item has started. */
  start(batch: SentBatch): void {
    const { slot } = this;
    const { timeout } = batch.job.program.settings;
    batch.since = now();
    batch.hasStarted = true;
    if (timeout === undefined) return;
    const giveUp = this.whileAtItem(batch, () => slot.interrupt(batch, new TimeoutError(batch.index, timeout)));
    // Beside other items, this one may only have been held up by another's busy loop.
    const expire = (): void => (slot.batches.size > 1 ? this.endInPlace(batch, giveUp) : giveUp());
    batch.stopTimer?.();
    batch.stopTimer = this.clock.after(timeout, this.whileAtItem(batch, expire));
  }

  /** Within its budget the worker may have gone on to the next item already, and killing it would lose that one. */
  cancel(batch: SentBatch): void {
    const giveUp = this.whileAtItem(batch, () => this.slot.interrupt(batch));
    if (batch.left === 1) giveUp();
    else this.clock.after(batch.budgetMs + 1, giveUp);
  }

  /** Has the worker end the batch's item and keep its others, and then runs `act`. Kills a worker that does not answer. */
  endInPlace(batch: SentBatch, act: () => void): void {
    const stop = this.clock.after(PONG_MS, () => this.slot.kill(batch));
    this.onPong.push(() => {
      stop();
      act();
    });
    this.slot.worker.ping(batch.id);
  }

  pong(): void {
    this.onPong.shift()?.();
  }
}
