// What a value held at one time, with all the data that it leads to, so that it can be seen as it was.

import { builtin } from '../common/lazy';
import { isSameContents } from './compare';
import { type Contents, forEachPart, readContents } from './contents';
import { putContents } from './write';

const { types } = builtin('util');
const AT_ONCE = { sharesMemory: true };

export class Snapshot {
  private readonly held = new Map<object, Contents | undefined>();

  /** Functions, proxies and `#private` fields are not looked into. */
  constructor(root: object) {
    const add = (part: object): void => {
      const isData = typeof part === 'object' && !types.isProxy(part) && !types.isModuleNamespaceObject(part);
      if (isData && !this.held.has(part)) this.held.set(part, undefined);
    };
    add(root);
    for (const object of this.held.keys()) {
      const contents = readContents(object);
      this.held.set(object, contents);
      forEachPart(contents, add);
    }
  }

  private changed(): [object, Contents][] {
    const changed: [object, Contents][] = [];
    for (const [object, was] of this.held as Map<object, Contents>)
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
