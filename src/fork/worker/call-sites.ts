// What the stack says about the code that is running.

import type { Bag } from '../../common/values';

/** Innermost first, without the functions that only await it. */
function callSites(): NodeJS.CallSite[] {
  const { stackTraceLimit, prepareStackTrace } = Error as unknown as Bag;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  Reflect.set(Error, 'stackTraceLimit', Number.POSITIVE_INFINITY);
  Reflect.set(Error, 'prepareStackTrace', (_: unknown, sites: unknown) => sites);
  Error.captureStackTrace(holder);
  const { stack } = holder;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return Array.isArray(stack) ? stack.filter((site) => !site.isAsync()) : [];
}

export function isInTimer(): boolean {
  const outermost = callSites().at(-1);
  return outermost?.getFileName() === 'node:internal/timers' && outermost.getFunctionName() === 'processTimers';
}

/** A module's own code is called by `_compile` or `run`, and a hook by the steps before those. */
export function isInLoaderHook(): boolean {
  const nearest = callSites().find((site) => site.getFileName()?.startsWith('node:internal/modules/'));
  return /load|resolve/i.test(nearest?.getFunctionName() ?? '');
}
