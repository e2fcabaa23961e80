import { cpuMs, now } from '../common/clock';

const SPAN_MS = 3000;
const LEAST_WAITING = 0.8;
const MOST_CPU = 0.2;

/** Finds out whether a job's items do little but wait. Work on Node's thread pool is not waiting. */
export class Idling {
  private since = now();
  private cpuSince = cpuMs();
  private waitedMs = 0;
  private waitStart = 0;

  waiting(change: 1 | -1): void {
    if (change > 0) this.waitStart = now();
    else this.waitedMs += now() - this.waitStart;
  }

  /** Judges the last few seconds, once they have passed. */
  wasIdle(): boolean {
    const span = now() - this.since;
    if (span < SPAN_MS) return false;
    const isIdle = this.waitedMs > span * LEAST_WAITING && cpuMs() - this.cpuSince < span * MOST_CPU;
    [this.since, this.cpuSince, this.waitedMs] = [now(), cpuMs(), 0];
    return isIdle;
  }
}
