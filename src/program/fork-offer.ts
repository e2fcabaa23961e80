// When an error or a warning should suggest `backend: 'fork'`.

import { CaptureError, extendMessage } from '../common/errors';
import { obstacleToFork } from '../fork/obstacles';
import type { AnyOptions } from '../options/types';
import { isMerging } from '../options/types';

/** What is the caller's in a forked worker too. */
const STAYS_WITH_CALLER =
  /Socket|Server|Stream|Writable|Duplex|Transform|PassThrough|Request|Message|Http2|ChildProcess|Worker|Watcher|FileHandle|descriptor|SharedArrayBuffer|under way/;

/** A line for an error or a warning. It is empty unless the call could be made on forked workers. */
export function forkOffer(options: AnyOptions): string {
  const { backend = 'process', pool, execArgv } = options;
  if (backend !== 'process' || pool || isMerging(options) || obstacleToFork({ hasFlags: Boolean(execArgv) })) return '';
  return "\nOr pass { backend: 'fork' }: each worker is then a copy of this process, and nothing that fn uses is copied.";
}

export function offerFork(error: unknown, options: AnyOptions): void {
  if (
    error instanceof CaptureError &&
    !STAYS_WITH_CALLER.test(error.message.split('\n')[0].replace(/`.*?`|\(.*?\)/g, ''))
  )
    extendMessage(error, forkOffer(options));
}
