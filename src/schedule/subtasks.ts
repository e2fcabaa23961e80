// A function from `inCaller` may give a pool more work, and await it. The task that called it then waits for that work,
// and must not keep the last worker from it.

import type { AsyncLocalStorage } from 'node:async_hooks';
import { timers } from '../common/clock';
import { builtin } from '../common/lazy';

/** It slows every promise, so it is on only while such a function runs. */
let storage: AsyncLocalStorage<() => void> | undefined;
let running = 0;

/** Call it when a pool is given work, and when code begins to wait for a task. */
export function noteSubtask(): void {
  storage?.getStore()?.();
}

/** Calls `onWait` if `run` gives a pool work or waits for a task, and has not ended by the next turn. */
export async function watchingSubtasks(run: () => unknown, onWait: () => void): Promise<unknown> {
  storage ??= new (builtin('async_hooks').AsyncLocalStorage)();
  let isOver = false;
  const note = (): unknown => timers.setImmediate(() => isOver || onWait());
  running++;
  try {
    return await storage.run(note, async () => run());
  } finally {
    isOver = true;
    if (--running === 0) storage.disable();
  }
}
