// What the stack says about the code that is running.

import { callSites } from '../../common/call-sites';

export function isInTimer(): boolean {
  const outermost = callSites().at(-1);
  return outermost?.getFileName() === 'node:internal/timers' && outermost.getFunctionName() === 'processTimers';
}

/** A module's own code is called by `_compile` or `run`, and a hook by the steps before those. */
export function isInLoaderHook(): boolean {
  const nearest = callSites().find((site) => site.getFileName()?.startsWith('node:internal/modules/'));
  return /load|resolve/i.test(nearest?.getFunctionName() ?? '');
}
