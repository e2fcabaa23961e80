// What a value held at one time, with all the data that it leads to, so that it can be seen as it was.

import { upsert } from '../common/lazy';
import { isSameContents } from './compare';
import { type Contents, readContents } from './contents';
import { isOpaque, walk } from './walk';
import { putContents } from './write';

const AT_ONCE = { sharesMemory: true };

export class Snapshot {
  private readonly held = new Map<object, Contents>();

  /** Functions, proxies and `#private` fields are not looked into. */
  constructor(root: object) {
    const isData = (part: object): boolean => typeof part === 'object' && !isOpaque(part);
    walk([root].filter(isData), (object) => upsert(this.held, object, () => readContents(object)), isData);
  }

  private changed(): [object, Contents][] {
    const changed: [object, Contents][] = [];
    for (const [object, was] of this.held)
      if (!isSameContents(was, readContents(object, AT_ONCE))) changed.push([object, was]);
    return changed;
  }

  get hasChanged(): boolean {
    return this.changed().length > 0;
  }

  /** Runs `act` while the objects hold what they did. */
  within<T>(act: () => T): T {
    const changed = this.changed();
    const now = changed.map(([object]) => readContents(object));
    for (const [object, was] of changed) putContents(object, was);
    try {
      return act();
    } finally {
      for (const [at, [object]] of changed.entries()) putContents(object, now[at]);
    }
  }
}
