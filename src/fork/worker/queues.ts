// Empties the queues in which Node keeps the caller's timers, immediates, ticks and rejections.

import { noop } from '../../common/values';
import type { Linked, NodeInternals } from '../node-internals';

/** What they hold stays alive, as it does in the caller: collecting it could close a file, or run a finalizer. */
const dropped: unknown[] = [];

function drop(entry: Linked): Linked | null {
  const next = entry._idleNext;
  // As one that has run. An item may still `refresh` it, which starts it in the worker.
  Object.assign(entry, { _idleNext: null, _idlePrev: null, _destroyed: true });
  dropped.push(entry);
  return next;
}

/** Call it before the stack is dropped, since Node may then go on with the queue that it was running. */
export function emptyQueues({ timers, ticks, tickInfo, clearAsyncIdStack }: NodeInternals): void {
  for (const [key, list] of Object.entries(timers.timerListMap)) {
    for (let timer = list._idleNext; timer && timer !== list; ) timer = drop(timer);
    delete timers.timerListMap[key];
  }
  while (timers.timerListQueue.shift());
  for (let immediate = timers.immediateQueue.head; immediate; ) immediate = drop(immediate);
  timers.immediateQueue.head = timers.immediateQueue.tail = null;
  const { processImmediate, processTimers } = timers.getTimerCallbacks();
  timers.binding.setupTimers(processImmediate, processTimers);
  timers.timeoutInfo.fill(0);
  timers.immediateInfo.fill(0);
  for (let tick = ticks.shift(); tick; tick = ticks.shift()) dropped.push(tick);
  tickInfo.fill(0);
  clearAsyncIdStack();
}

/** Call it from the event loop, once the stack is gone. */
export function restartQueues({ timers, processPromiseRejections }: NodeInternals): void {
  timers.immediateInfo.fill(0);
  timers.binding.toggleImmediateRef(false);
  timers.binding.toggleTimerRef(false);
  // Node remembers when the caller's next timer was due, and starts no later one, until it has looked at its list.
  timers.binding.scheduleTimer(1);
  // The caller may yet handle a promise that it rejected just before the call.
  const { emit, emitWarning } = process;
  Object.assign(process, { emit: () => true, emitWarning: noop });
  processPromiseRejections();
  Object.assign(process, { emit, emitWarning });
}
