// When a run that tolerates failures has had too many.
import { now } from '../common/clock';

/** Met when all of its conditions hold. */
export interface StopRule {
  /** At least this many items have failed. */
  count?: number;
  /** At least this share of the items has failed, from 0 to 100. */
  percent?: number;
  /** Counts only the items that ended within this many ms. */
  withinMs?: number;
}

/** How far a run has come. */
export interface Progress {
  /** The items that have ended, well or not. */
  done: number;
  /** Those of them that failed. */
  failed: number;
  /** The number of items, if it is known. */
  total: number | undefined;
}

/** When to give up: a rule, several of which any one stops the call, or a function asked after each failure. */
export type StopWhen = StopRule | StopRule[] | ((stats: Progress) => boolean);

/** A share of fewer items than this says little. */
const LEAST_SAMPLE = 10;

class Window {
  done = 0;
  failed = 0;
  private readonly events: [at: number, done: number, failed: number][] = [];

  constructor(private readonly ms: number | undefined) {}

  add(done: number, failed: number): void {
    this.done += done;
    this.failed += failed;
    if (this.ms === undefined) return;
    const moment = now();
    this.events.push([moment, done, failed]);
    while (this.events[0][0] < moment - this.ms) {
      const [, oldDone, oldFailed] = this.events.shift() as number[];
      this.done -= oldDone;
      this.failed -= oldFailed;
    }
  }
}

function isMet({ count, percent, withinMs }: StopRule, { done, failed }: Window, total: number | undefined): boolean {
  if (failed < (count ?? 1)) return false;
  if (percent === undefined) return true;
  const whole =
    count !== undefined ? done : withinMs === undefined && total !== undefined ? total : Math.max(done, LEAST_SAMPLE);
  return failed * 100 >= percent * whole;
}

/** Gives a function to call with each outcome. It returns the rule that was met, as text. */
export function watchFailures(
  stopWhen: StopWhen,
): (done: number, failed: number, stats: Progress) => string | undefined {
  if (typeof stopWhen === 'function')
    return (_, failed, stats) => (failed > 0 && stopWhen({ ...stats }) ? 'its function' : undefined);
  const rules = [stopWhen].flat().map((rule) => ({ rule, window: new Window(rule.withinMs) }));
  return (done, failed, { total }) => {
    for (const { window } of rules) window.add(done, failed);
    const met = failed > 0 ? rules.find(({ rule, window }) => isMet(rule, window, total)) : undefined;
    return met && JSON.stringify(met.rule);
  };
}
