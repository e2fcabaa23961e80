// Code that writes to a file with a queue of its own, as a logger may, waits for each write's callback before the next.
// In a worker that callback never comes, so all that an item adds to the queue would be lost with no word.

import { isGenuine } from '../capture/builtins/genuine';
import { locate } from '../capture/modules/locate';
import { hasFileRequests } from '../common/file-requests';
import { type Bag, sourceOf } from '../common/values';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';
import { forkingTools } from './obstacles';

/** Node's own streams are not meant: a worker sees an item write to one of those. */
function mayHoldQueue({ oncomplete }: Bag): boolean {
  // lib/fs.js wraps each callback. That of `write` and `writev` is given `written`, and that of `stat` is given `stats`.
  const source = typeof oncomplete === 'function' ? sourceOf(oncomplete) : '';
  const isWrite = /\bwritten\b/.test(source);
  const name = isWrite ? 'callback' : 'cb';
  const scope = (isWrite || /\bcb\b/.test(source)) && findScope(internalsOf(oncomplete as object).scopes, name);
  const callback = scope && readVariable(scope, name);
  if (typeof callback !== 'function' || isGenuine(callback, 'fs')) return false;
  const isOpen = source.includes('...args') && callback.length > 1;
  // A logger may look for its file, or make its folder, before it opens it.
  return isWrite || isOpen || locate(callback).home === 'package';
}

/** Whether the program's own code, or a package's, waits for a file to be opened or written. */
export function hasOwnWriteUnderWay(): boolean {
  if (!hasFileRequests()) return false;
  const tools = forkingTools();
  // Node still lists the request whose callback has led to the call.
  if (typeof tools !== 'string' && !tools.addon.hasRequests()) return false;
  const { _getActiveRequests: requestsOf } = process as unknown as { _getActiveRequests?(): Bag[] };
  return holdingInspector(() => requestsOf?.().some((request) => mayHoldQueue(request)) === true);
}
