import { cpuMs, longWait, now } from '../common/clock';
import { builtin } from '../common/lazy';

/** A shorter job is spared the measuring. */
const UNWATCHED_MS = 500;
const SPAN_MS = 2500;
const LEAST_WAITING = 0.8;
const MOST_CPU = 0.2;

/** How long this process's threads have waited for a core. Only Linux says (Documentation/scheduler/sched-stats.rst). */
function queuedMs(): number {
  const { readdirSync, readFileSync } = builtin('fs');
  const ofThread = (id: string): number =>
    Number(readFileSync(`/proc/self/task/${id}/schedstat`, 'latin1').split(' ')[1]);
  try {
    return readdirSync('/proc/self/task').reduce((sum, id) => sum + ofThread(id), 0) / 1e6;
  } catch {
    return 0;
  }
}

function sample(): { at: number; idleMs: number; busyMs: number } {
  return { at: now(), idleMs: builtin('perf_hooks').performance.nodeTiming.idleTime, busyMs: cpuMs() + queuedMs() };
}

/** Finds out whether a job's items do little but wait. Work on Node's thread pool is not waiting, nor is a turn for a core. */
export class WaitingDetector {
  private readonly began = now();
  private last: ReturnType<typeof sample> | undefined;
  private waitedMs = 0;
  private waitStart = 0;

  /** Between two batches the event loop is idle too, but no item waits. */
  waiting(change: 1 | -1): void {
    if (change > 0) this.waitStart = now();
    else this.waitedMs += now() - this.waitStart;
  }

  /** Judges the last few seconds, once they have passed. */
  wasIdle(): boolean {
    const { last, waitedMs } = this;
    if (now() < (last ? last.at + longWait(SPAN_MS) : this.began + longWait(UNWATCHED_MS))) return false;
    const next = sample();
    [this.last, this.waitedMs] = [next, 0];
    if (!last) return false;
    const span = next.at - last.at;
    return (
      Math.min(waitedMs, next.idleMs - last.idleMs) > span * LEAST_WAITING &&
      next.busyMs - last.busyMs < span * MOST_CPU
    );
  }
}
