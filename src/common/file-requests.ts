// Reads and writes that Node has begun and not finished. The object that asked for one, such as a logger, is then between
// two states: a copy of it waits for an answer that only the original gets.

import { now, sleep } from './clock';
import { activeResources } from './resources';

/** A busy program may never be without one. */
const MOST_WAIT_MS = 500;

/** Node 26 does not list the work of `fs.appendFile`, so that is missed there. */
export function hasFileRequests(): boolean {
  return activeResources().some((name) => name.startsWith('FSReq'));
}

/** Resolves once there are none, or after a short while. */
export async function fileRequestsOver(): Promise<void> {
  for (const since = now(); hasFileRequests() && now() - since < MOST_WAIT_MS; ) await sleep(1);
}
