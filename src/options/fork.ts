// What `backend: 'fork'` means for the other options, and when to suggest it.

import { CaptureError, extendMessage, optionError } from '../common/errors';
import { obstacleToFork } from '../fork/obstacles';
import { isMemory } from '../writes/bytes/changes';
import { type AnyOptions, type GivenOptions, isMerging } from './types';

/** What is the caller's in a forked worker too. */
const STAYS_WITH_CALLER =
  /Socket|Server|Stream|Writable|Duplex|Transform|PassThrough|Request|Message|Http2|ChildProcess|Worker|Watcher|FileHandle|descriptor|SharedArrayBuffer|under way/;

export function forForking(options: GivenOptions): GivenOptions {
  const { backend, writes = [] } = options;
  if (backend !== 'fork') return options;
  if (typeof writes !== 'string' && writes.every((each) => isMemory(each))) return { ...options, writes };
  throw optionError(
    `${typeof writes === 'string' ? `\`writes: '${writes}'\`` : 'A list in `writes` of anything but typed arrays and buffers'} cannot be used with { backend: 'fork' }: a forked worker keeps what it writes. ` +
      'Return the values, or make the change in the caller: const add = inCaller((row) => rows.push(row)).',
  );
}

export function poolCannotFork(): Error {
  return optionError(
    "A Pool cannot have { backend: 'fork' }: its tasks come after the fork, so no worker would have them. Pass that to forkoff() itself, or leave it out.",
  );
}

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
