// Connections that are kept alive for the next request are the caller's. A worker forgets them, and opens its own.

import { builtin } from '../../common/lazy';
import { isLoaded } from '../../common/node-modules';
import { type AnyFunction, type Bag, isObject, isProxy, ownValue } from '../../common/values';

/** A proxy's dispatcher holds others. */
const MOST_LEVELS = 3;

/** No list of agents exists, so each is emptied at its first request. `own` are those that need not be. */
function watchAgents(own: WeakSet<object>): void {
  const prototype = process.getBuiltinModule('node:http').Agent.prototype as unknown as Bag;
  const addRequest = prototype.addRequest as AnyFunction;
  prototype.addRequest = function (this: Bag, ...args: unknown[]): unknown {
    if (!own.has(this)) {
      own.add(this);
      for (const key of ['sockets', 'freeSockets', 'requests']) this[key] = Object.create(null);
      this.totalSocketCount = 0;
    }
    return addRequest.apply(this, args);
  };
}

const isDispatcher = (value: unknown): value is object => isObject(value) && !isProxy(value) && 'dispatch' in value;

/** The dispatcher behind `fetch` keeps one of its own for each origin, in a map. Closing those would run the caller's code. */
function emptyDispatcher(dispatcher: object, levels: number): void {
  for (const key of Reflect.ownKeys(dispatcher)) {
    const part = ownValue(dispatcher, key);
    if (builtin('util').types.isMap(part)) {
      for (const [origin, kept] of part)
        if (isDispatcher(kept) || isDispatcher((kept as Bag)?.dispatcher)) part.delete(origin);
    } else if (levels > 1 && isDispatcher(part)) emptyDispatcher(part, levels - 1);
  }
}

export function dropKeptConnections(own: WeakSet<object>): void {
  if (isLoaded('_http_agent')) watchAgents(own);
  // It is the one global under a symbol that can dispatch. The symbol's name changes with Node's version.
  for (const key of Object.getOwnPropertySymbols(globalThis)) {
    const value = ownValue(globalThis, key);
    if (isDispatcher(value)) emptyDispatcher(value, MOST_LEVELS);
  }
}
