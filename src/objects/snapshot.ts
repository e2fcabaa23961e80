// What a value held at one time, with all the data that it leads to, so that it can be seen as it was.

import { builtin } from '../common/lazy';
import { type Bag, ownValue } from '../common/values';
import { isSameContents } from './compare';
import { type Contents, ENTRY, forEachPart, PROPERTY, putWhole, readContents } from './contents';

const { types } = builtin('util');
const AT_ONCE = { sharesMemory: true };

/** Runs no setter. */
function put(object: object, { slots, list, whole }: Contents): void {
  if (whole !== undefined) putWhole(object, whole);
  else if (list) {
    Reflect.set(object, 'length', 0);
    Reflect.set(object, 'length', list.length);
    list.forEach((value, at) => void Reflect.set(object, at, value));
  } else {
    if (types.isMap(object)) Map.prototype.clear.call(object);
    else if (types.isSet(object)) Set.prototype.clear.call(object);
    const keys = new Set(slots.filter((_, at) => at % 3 === 1 && slots[at - 1] === PROPERTY));
    for (const key of Reflect.ownKeys(object)) if (!keys.has(key)) Reflect.deleteProperty(object, key);
    for (let at = 0; at < slots.length; at += 3) putSlot(object, slots[at], slots[at + 1], slots[at + 2]);
  }
}

function putSlot(object: object, kind: unknown, key: unknown, value: unknown): void {
  const name = key as keyof Bag;
  if (kind === ENTRY) Reflect.apply(types.isMap(object) ? Map.prototype.set : Set.prototype.add, object, [key, value]);
  else if (!Object.hasOwn(object, name))
    Reflect.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
  else if (!Object.is(ownValue(object, name), value)) Reflect.defineProperty(object, name, { value });
}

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
    for (const [object, was] of changed) put(object, was);
    try {
      return act();
    } finally {
      for (const [at, [object]] of changed.entries()) put(object, now[at]);
    }
  }
}
