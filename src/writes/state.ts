// What one of the user's objects holds, kept so that a later look can tell what has changed.

import { privatesOf } from '../capture/classes/original';
import { isProxy } from '../common/values';
import { type Difference, differences } from '../objects/compare';
import { type Contents, PRIVATE, readContents } from '../objects/contents';
import { walk } from '../objects/walk';

function addHidden(object: object, slots: unknown[]): void {
  for (const [name, { has, get }] of privatesOf(object)) if (has(object)) slots.push(PRIVATE, name, get(object));
}

const [KEPT, USED_AT_ONCE] = [{ addHidden }, { addHidden, sharesMemory: true }];

/** Unless it `keeps`, the state shares the object's memory. */
export function stateOf(object: object, keeps = true): Contents {
  return readContents(object, keeps ? KEPT : USED_AT_ONCE);
}

export function changesSince(before: Contents, object: object): Difference[] {
  return differences(before, stateOf(object, false));
}

/** All that `start` leads to, through the objects that `enters` takes. */
export function objectsBelow(start: object, enters: (object: object) => boolean): Set<object> {
  return walk(
    [start],
    (object) => !isProxy(object) && typeof object !== 'function' && enters(object) && stateOf(object, false),
  );
}
