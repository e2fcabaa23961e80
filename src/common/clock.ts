// forkoff's own time. A test may fake the global timers and clock, before or after forkoff is loaded.
import { IS_BUN } from '../load/runtime';
import { builtin } from './lazy';
import { SpareTimer } from './spare-timer';
import { isNative, sourceOf } from './values';

export interface Timer {
  ref(): this;
  unref(): this;
  refresh(): this;
}

interface Timers {
  setTimeout(act: () => void, ms: number): Timer;
  setInterval(act: () => void, ms: number): Timer;
  setImmediate(act: () => void): unknown;
  clearTimeout(timer: Timer | undefined): void;
}

const { setTimeout, setInterval, setImmediate, clearTimeout } = builtin('timers');
const { hrtime, uptime } = process;
const isGenuine = IS_BUN
  ? isNative(setTimeout)
  : [setTimeout, setInterval].every((fn) => sourceOf(fn).includes('new Timeout(')) &&
    sourceOf(setImmediate).includes('new Immediate(') &&
    sourceOf(clearTimeout).includes('_onTimeout');

export const timers: Timers = isGenuine
  ? ({ setTimeout, setInterval, setImmediate, clearTimeout } as Timers)
  : {
      setTimeout: (act, ms) => new SpareTimer(act, ms, false),
      setInterval: (act, ms) => new SpareTimer(act, ms, true),
      setImmediate: (act) => new SpareTimer(act, 1, false),
      clearTimeout: (timer) => (timer as SpareTimer | undefined)?.clear(),
    };

function preciseNow(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** Milliseconds from some fixed moment. `performance.now` would load perf_hooks at every start. */
export const now: () => number = sourceOf(hrtime).includes('binding.hrtime') ? preciseNow : () => uptime() * 1e3;

/** Runs `act` once the current code has returned. */
export function soon(act: () => void): void {
  void Promise.resolve().then(act);
}

/** Resolves once the event loop has had a turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => timers.setImmediate(resolve));
}

/** Resolves after `ms`, or as soon as `signal` is aborted. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = timers.setTimeout(resolve, ms);
    signal?.addEventListener('abort', () => resolve(timers.clearTimeout(timer)), { once: true });
  });
}

/** The CPU time of all this process's threads. */
export function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** A wait of seconds, which the project's tests shorten instead of sitting through it. */
export function longWait(ms: number): number {
  return Math.ceil(ms * (Number(process.env.FORKOFF_WAIT_SCALE) || 1));
}
