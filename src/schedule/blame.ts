// Decides what becomes of the items that a worker had when it died.

import type { Assignment, Ending } from '../backends/types';
import { now } from '../common/clock';
import { TimeoutError } from '../common/errors';
import { diedError, startError } from './deaths';
import { partOf } from './queue';
import type { SentBatch } from './sent-batch';

const START_TRIES = 3;

export interface DeadWorker {
  ending: Ending;
  pid: number | undefined;
  batches: SentBatch[];
  /** The jobs that it was ready for. */
  ready: Set<Assignment>;
  /** Whether it had ever been ready for a job, of this call or another. */
  hasWorked: boolean;
  /** Set when the scheduler killed it for being blocked, with the batch whose time had run out. */
  blockedPast?: SentBatch;
}

/** Gives the error, if any item was failed or suspected for it. */
export function assignBlame({ ending, pid, batches, ready, hasWorked, blockedPast }: DeadWorker): unknown {
  const hadStarted = (batch: SentBatch): boolean => {
    if (ending.neverStarted || !ready.has(batch.job) || batch.left === 0) return false;
    if (batch.job.program.settings.timeout !== undefined) return batch.hasStarted;
    return batch.isTaken;
  };
  const started = batches.filter(hadStarted);
  let error: unknown;

  const unready = new Set(batches.map(({ job }) => job).filter((job) => ending.neverStarted || !ready.has(job)));
  for (const job of started.length === 0 && !blockedPast ? unready : []) {
    // A worker that died while idle says nothing about whether a new one would start.
    if (ending.words ? ending.words.reason !== 'stale' : !hasWorked) job.startFailures++;
    if (!ending.neverStarted && job.startFailures < START_TRIES * (job.options.retries ? 4 : 1)) continue;
    error = startError(ending, pid);
    if (!job.sink.takesOver?.(error)) job.abort(error);
  }

  // A worker that ends itself first reports all that had finished, so its next item is the one.
  const spoke = ending.words !== undefined && ending.words.error === undefined;
  const isBystander = ending.words?.reason === 'woken';
  const inFlight = (batch: SentBatch): number => (batch.isCareful || spoke ? 1 : batch.left);
  const indexes = started.flatMap((batch) => Array.from({ length: inFlight(batch) }, (_, at) => batch.index + at));
  if (started.length > 0)
    error = diedError(
      ending,
      pid,
      indexes.sort((a, b) => a - b),
    );
  for (const batch of started) {
    const { job } = batch;
    const count = inFlight(batch);
    const { timeout } = job.program.settings;
    const lost = partOf(batch.chunk, batch.done, batch.done + count);
    // A task of the command may run twice. If its next worker dies in the same way, trying again will not help.
    const getsAnotherTry = ending.words?.isForeign === true && !lost.isSuspect;
    if (getsAnotherTry || ((indexes.length > 1 || isBystander) && job.options.tolerant)) {
      job.sink.running?.(batch.index, batch.head.items[0], undefined);
      job.giveBack({ ...lost, isSuspect: lost.isSuspect || !isBystander });
    } else {
      const isLate = timeout !== undefined && (ending.timedOut || blockedPast === batch);
      const { head } = batch;
      job.failed(head, { error: isLate ? new TimeoutError(head.start, timeout) : error }, now() - batch.since, pid);
      job.discard(partOf(lost, 1));
    }
    job.giveBack(batch.rest(count));
  }
  for (const batch of batches) {
    if (started.includes(batch)) continue;
    if (batch.left > 0) batch.job.sink.running?.(batch.index, batch.head.items[0], undefined);
    batch.job.giveBack(batch.rest());
  }
  return error;
}
