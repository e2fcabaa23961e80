import type { Bag } from './values';

/** Innermost first, without the functions that only await it. */
export function callSites(): NodeJS.CallSite[] {
  const { stackTraceLimit, prepareStackTrace } = Error as unknown as Bag;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  // Where the language's objects are frozen these do nothing.
  Reflect.set(Error, 'stackTraceLimit', Number.POSITIVE_INFINITY);
  Reflect.set(Error, 'prepareStackTrace', (_: unknown, sites: unknown) => sites);
  Error.captureStackTrace(holder);
  const { stack } = holder;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return Array.isArray(stack) ? stack.filter((site) => !site.isAsync()) : [];
}
