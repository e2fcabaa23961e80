// Workers between two calls.
import { afterFork } from '../common/after-fork';
import { type Timer, timers } from '../common/clock';
import { warn } from '../common/debug';
import { noop } from '../common/values';
import type { Listener, Worker } from './types';

const IDLE_MS = 3000;
/** With this many that do not fit, one is ended for each that is started. */
const MOST_UNFIT = 4;

interface Idle {
  key: string;
  timer: Timer;
}

const idle = new Map<Worker, Idle>();

export const NO_LISTENER: Listener = {
  loading: noop,
  ready: noop,
  broken: noop,
  taken: noop,
  started: noop,
  report: noop,
  returned: noop,
  waiting: noop,
  output: noop,
  message: noop,
  setConcurrency: noop,
  pong: noop,
  ended: noop,
};

/** An error that no item can be blamed for must still be heard. */
export function warnOfLateError(pid: number | undefined, summary: unknown): void {
  const { stack, message } = summary as Partial<Error>;
  warn(
    `Worker ${pid} ended between items, from work that an earlier item left running:\n${stack ?? message}`,
    'FORKOFF_LATE_ERROR',
  );
}

function forget(worker: Worker): void {
  timers.clearTimeout(idle.get(worker)?.timer);
  idle.delete(worker);
}

function expire(worker: Worker): void {
  forget(worker);
  worker.end();
}

/** `key` stands for everything that the worker was started with. */
export function keepIdle(key: string, worker: Worker): boolean {
  // One that failed to spawn is yet to say so.
  if (worker.pid === undefined || worker.isDirty) return false;
  idle.set(worker, { key, timer: timers.setTimeout(() => expire(worker), IDLE_MS).unref() });
  worker.attach(0, {
    ...NO_LISTENER,
    ended({ words }) {
      forget(worker);
      if (words?.error) warnOfLateError(worker.pid, words.error);
    },
  });
  worker.hold(false);
  return true;
}

export function takeIdle(key: string): Worker | undefined {
  for (const [worker, entry] of idle) {
    if (entry.key !== key) continue;
    forget(worker);
    return worker;
  }
  const [oldest] = idle.size >= MOST_UNFIT ? idle.keys() : [];
  if (oldest) expire(oldest);
  return undefined;
}

afterFork(() => idle.clear());
