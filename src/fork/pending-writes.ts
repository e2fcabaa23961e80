// Code that writes to a file with a queue of its own, as a logger may, waits for each write's callback before the next.
// In a worker that callback never comes, so all that an item adds to the queue would be lost with no word.

import { isGenuine } from '../capture/builtins/genuine';
import { hasFileRequests } from '../common/file-requests';
import { type Bag, sourceOf } from '../common/values';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';

/** Node's own streams are not meant: a worker sees an item write to one of those. */
function mayHoldQueue({ oncomplete }: Bag): boolean {
  if (typeof oncomplete !== 'function' || !sourceOf(oncomplete).match(/\b(written|cb)\b/)) return false;
  // lib/fs.js wraps the callback of `write` and `writev` in the first way, and that of `open` in the second.
  const isWrite = /\bwritten\b/.test(sourceOf(oncomplete));
  if (!isWrite && !sourceOf(oncomplete).includes('...args')) return false;
  const name = isWrite ? 'callback' : 'cb';
  const scope = findScope(internalsOf(oncomplete).scopes, name);
  const callback = scope && readVariable(scope, name);
  return typeof callback === 'function' && (isWrite || callback.length > 1) && !isGenuine(callback, 'fs');
}

/** Whether the program's own code, or a package's, waits for a file to be opened or written. */
export function hasOwnWriteUnderWay(): boolean {
  const { _getActiveRequests: requestsOf } = process as unknown as { _getActiveRequests?(): Bag[] };
  return hasFileRequests() && holdingInspector(() => requestsOf?.().some((request) => mayHoldQueue(request)) === true);
}
