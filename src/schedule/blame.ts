// Decides what becomes of the items that a worker had when it died.

import type { Assignment, Ending } from '../backends/types';
import { now } from '../common/clock';
import { TimeoutError } from '../common/errors';
import { diedError, startError } from './deaths';
import type { Flight } from './flight';
import { partOf } from './queue';

const START_TRIES = 3;

export interface Wreck {
  ending: Ending;
  pid: number | undefined;
  flights: Flight[];
  /** The jobs that it was ready for. */
  ready: Set<Assignment>;
  /** Whether it had ever been ready for a job, of this call or another. */
  hasWorked: boolean;
  /** Set when the scheduler killed it for being blocked, with the batch whose time had run out. */
  blockedPast?: Flight;
}

/** Gives the error, if any item was failed or suspected for it. */
export function assignBlame({ ending, pid, flights, ready, hasWorked, blockedPast }: Wreck): unknown {
  const hadStarted = (flight: Flight): boolean => {
    if (ending.neverStarted || !ready.has(flight.job) || flight.left === 0) return false;
    if (flight.job.program.settings.timeout !== undefined) return flight.hasStarted;
    return !(ending.missedLast && flight === flights.at(-1) && flight.done === 0);
  };
  const started = flights.filter(hadStarted);
  let error: unknown;

  const unready = new Set(flights.map(({ job }) => job).filter((job) => ending.neverStarted || !ready.has(job)));
  for (const job of started.length === 0 && !blockedPast ? unready : []) {
    // A worker that died while idle says nothing about whether a new one would start.
    if (ending.words ? ending.words.reason !== 'stale' : !hasWorked) job.startFailures++;
    if (!ending.neverStarted && job.startFailures < START_TRIES * (job.options.retries ? 4 : 1)) continue;
    error = startError(ending, pid);
    job.abort(error);
  }

  // A worker that ends itself first reports all that had finished, so its next item is the one.
  const spoke = ending.words !== undefined && ending.words.error === undefined;
  const isBystander = ending.words?.reason === 'woken';
  const inFlight = (flight: Flight): number => (flight.isCareful || spoke ? 1 : flight.left);
  const indexes = started.flatMap((flight) => Array.from({ length: inFlight(flight) }, (_, at) => flight.index + at));
  if (started.length > 0)
    error = diedError(
      ending,
      pid,
      indexes.sort((a, b) => a - b),
    );
  for (const flight of started) {
    const { job } = flight;
    const count = inFlight(flight);
    const { timeout } = job.program.settings;
    const lost = partOf(flight.chunk, flight.done, flight.done + count);
    // A task of the command may run twice. If its next worker dies in the same way, trying again will not help.
    const getsAnotherTry = ending.words?.isForeign === true && !lost.isSuspect;
    if (getsAnotherTry || ((indexes.length > 1 || isBystander) && job.options.tolerant)) {
      job.sink.running?.(flight.index, flight.head.items[0], undefined);
      job.giveBack({ ...lost, isSuspect: lost.isSuspect || !isBystander });
    } else {
      const isLate = timeout !== undefined && (ending.timedOut || blockedPast === flight);
      const { head } = flight;
      job.failed(head, { error: isLate ? new TimeoutError(head.start, timeout) : error }, now() - flight.since, pid);
      job.discard(partOf(lost, 1));
    }
    job.giveBack(flight.rest(count));
  }
  for (const flight of flights) {
    if (started.includes(flight)) continue;
    if (flight.left > 0) flight.job.sink.running?.(flight.index, flight.head.items[0], undefined);
    flight.job.giveBack(flight.rest());
  }
  return error;
}
