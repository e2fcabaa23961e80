// `performance.now` and `process.uptime` count from the start of their process. In a worker they count from the caller's.

import { builtin } from './lazy';
import { isLoaded } from './node-modules';
import { STARTED_AT } from './since-start';
import type { Bag } from './values';
import { wrapBuiltin } from './wrappers';

/** When the count was 0: by the calendar, and by the clock that all processes of a machine share. `uptime` starts later. */
export type TimeOrigin = [calendarMs: number, machineMs: number, uptimeLagMs: number];

const { hrtime, uptime } = process;
const machineMs = (): number => Number(hrtime.bigint()) / 1e6;

let callers: TimeOrigin | undefined;

/** Loading `performance` takes a millisecond. If the program has not, it has no reading that must be matched exactly. */
export function timeOrigin(): TimeOrigin {
  if (callers) return callers;
  if (!isLoaded('internal/perf/performance')) return [STARTED_AT, machineMs() - uptime() * 1000, 0];
  const { performance } = builtin('perf_hooks');
  const { now } = Object.getPrototypeOf(performance);
  return [performance.timeOrigin, machineMs() - now.call(performance), now.call(performance) - uptime() * 1000];
}

/** Call it before any package is loaded: one may keep `performance.now`. */
export function countFrom([calendarMs, given, lagMs]: TimeOrigin, isSameMachine: boolean): void {
  const isFirst = callers === undefined;
  callers = [calendarMs, isSameMachine ? given : machineMs() - (Date.now() - calendarMs), lagMs];
  if (!isFirst) return;
  const now = (): number => machineMs() - (callers as TimeOrigin)[1];
  const holder: Bag = Object.getPrototypeOf(builtin('perf_hooks').performance);
  wrapBuiltin(process, 'uptime', () => (now() - (callers as TimeOrigin)[2]) / 1000);
  wrapBuiltin(holder, 'now', now);
  wrapBuiltin(holder, 'timeOrigin', () => (callers as TimeOrigin)[0]);
  wrapBuiltin(holder, 'mark', (mark, name, options) => mark(name, { startTime: now(), ...(options as Bag) }));
  wrapBuiltin(holder, 'measure', (measure, name, start, end) => {
    const options: Bag = typeof start === 'object' ? { ...start } : { start };
    if (options.duration === undefined) options.end ??= end ?? now();
    return measure(name, options);
  });
}
