// Some packages hand their work to a program that they keep running, through its stdin. That pipe is the caller's, so a
// loop that has used it in the caller would fail halfway in a forked worker. A spawned one starts a program of its own.

import { builtin } from '../common/lazy';
import { childrenOf } from '../common/process-tree';

/** More than the answers to a program's pings. */
const LEAST_BYTES = 100;

/** Taken at the start: a test may replace them. */
const { readFileSync, readlinkSync } = builtin('fs');

/** proc_pid_io(5). A program whose stdin is no pipe counts as having read nothing. */
function bytesReadBy(pid: number): number {
  try {
    if (!/^(pipe|socket):/.test(readlinkSync(`/proc/${pid}/fd/0`))) return 0;
    return Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'latin1'))?.[1]);
  } catch {
    // It has just ended.
    return 0;
  }
}

function bytesRead(): Map<number, number> {
  return new Map(childrenOf(process.pid).map((pid) => [pid, bytesReadBy(pid)]));
}

/** Gives a function that says whether a program of the caller's has been sent something since, and still runs. */
export function watchHelperPrograms(): () => boolean {
  const before = bytesRead();
  return () => [...bytesRead()].some(([pid, bytes]) => bytes - (before.get(pid) ?? 0) >= LEAST_BYTES);
}
