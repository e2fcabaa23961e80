// A worker's messages arrive in the context of whichever call started it. So the user's callbacks are put back in their own.
import type { AsyncResource } from 'node:async_hooks';
import { builtin } from './lazy';
import { isLoaded } from './node-modules';

let isInUse = false;

/** Nothing in a program that has no `AsyncLocalStorage`. */
export function currentContext(): AsyncResource | undefined {
  isInUse ||= isLoaded('async_hooks');
  return isInUse ? new (builtin('async_hooks').AsyncResource)('forkoff') : undefined;
}

export function inContext<T>(context: AsyncResource | undefined, run: () => T): T {
  return context ? context.runInAsyncScope(run) : run();
}
