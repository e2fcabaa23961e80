// Work that items have left running in a worker.
import { timers } from '../../common/clock';
import { builtin, once } from '../../common/lazy';
import { noop } from '../../common/values';

/** Whether timers, sockets or requests keep the worker alive. `expected` is how many pipes it has open itself. */
export function hasLeftovers(expected: number): boolean {
  const resources = process.getActiveResourcesInfo();
  const pipes = resources.filter((name) => /^(PipeWrap|TTYWrap|MessagePort)$/.test(name)).length;
  return (
    pipes > expected || resources.some((name) => !/^(PipeWrap|TTYWrap|MessagePort|Immediate|CloseReq)$/.test(name))
  );
}

/**
 * Gives the way to count the timers that are pending, with those that keep nothing alive. Node lists none of them, and
 * an async hook would slow every promise. But it sets this field when a timer starts, and when it is over.
 */
export const countTimers = once((): (() => number) => {
  const sample = timers.setTimeout(noop, 1);
  timers.clearTimeout(sample);
  const pending = new Set<object>();
  if (!Object.hasOwn(sample, '_destroyed')) return () => 0;
  Object.defineProperty(Object.getPrototypeOf(sample), '_destroyed', {
    configurable: true,
    get() {
      return !pending.has(this);
    },
    set(isOver) {
      if (isOver) pending.delete(this);
      else pending.add(this);
    },
  });
  return () => pending.size;
});

/** The files, sockets and watchers that the process has open, less what Node opens for itself on first need. */
export function countDescriptors(): number {
  const { readdirSync, readlinkSync } = builtin('fs');
  const isOfItems = (number: string): boolean => {
    try {
      return !/^(pipe:|anon_inode:(?!inotify)|\/dev\/|\/proc\/)/.test(readlinkSync(`/proc/self/fd/${number}`));
    } catch {
      return false;
    }
  };
  try {
    return readdirSync('/proc/self/fd').filter(isOfItems).length;
  } catch {
    return 0;
  }
}
