// Some packages hand their work to a program that they keep running, through its stdin. That pipe is the caller's, so a
// loop that has used it in the caller would fail halfway in a forked worker. A spawned one starts a program of its own.

import { builtin } from '../common/lazy';

/** More than the answers to a program's pings. */
const LEAST_BYTES = 100;

/** Taken at the start: a test may replace them. */
const { readFileSync, readlinkSync } = builtin('fs');

/** Gives `none` where there is no /proc, and for a program that has just ended. */
function orElse<T>(none: T, read: () => T): T {
  try {
    return read();
  } catch {
    return none;
  }
}

/** proc_pid_io(5). A program whose stdin is no pipe counts as having read nothing. */
function bytesReadBy(pid: string): number {
  if (!/^(pipe|socket):/.test(readlinkSync(`/proc/${pid}/fd/0`))) return 0;
  return Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'latin1'))?.[1]);
}

function bytesRead(): Map<string, number> {
  const pids = orElse('', () => readFileSync(`/proc/self/task/${process.pid}/children`, 'latin1')).match(/\d+/g) ?? [];
  return new Map(pids.map((pid) => [pid, orElse(0, () => bytesReadBy(pid))]));
}

/** Gives a function that says whether a program of the caller's has been sent something since, and still runs. */
export function watchHelperPrograms(): () => boolean {
  const before = bytesRead();
  return () => [...bytesRead()].some(([pid, bytes]) => bytes - (before.get(pid) ?? 0) >= LEAST_BYTES);
}
