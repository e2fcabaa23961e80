// Finds out whether items have changed the globals, the built-in classes or the built-in modules.

import { isGenuine } from '../../capture/builtins/genuine';
import { builtin } from '../../common/lazy';
import { loadedPublicModules, loadList } from '../../common/node-modules';
import { type Bag, isNative, isObject, ownValue } from '../../common/values';
import { ABSENT, type Difference, differences } from '../../objects/compare';
import { type Contents, GETTER, PROPERTY, readContents } from '../../objects/contents';

const { getPrototypeOf, isExtensible } = Object;
const ALL_KEYS = { keys: Reflect.ownKeys };
/** Node and forkoff write these as they run. Listeners are compared apart. */
const RESTLESS = new Set<PropertyKey>(['argv', 'exitCode', '_eventsCount', '_exiting', 'constants']);

interface Held {
  contents: Contents;
  isExtensible: boolean;
}

function heldBy(holder: object): Held {
  return { contents: readContents(holder, ALL_KEYS), isExtensible: isExtensible(holder) };
}

/** `roots`, the classes and namespaces that they hold, and the prototypes of those. */
function holdersUnder(roots: object[]): object[] {
  const found = new Set(roots);
  for (const root of roots) {
    for (const key of Object.getOwnPropertyNames(root)) {
      const value = /^[A-Z]/.test(key) ? ownValue(root, key) : undefined;
      if (isObject(value)) found.add(value);
    }
  }
  for (const holder of [...found]) {
    const prototype = typeof holder === 'function' ? ownValue(holder, 'prototype') : undefined;
    if (isObject(prototype)) found.add(prototype);
  }
  return [...found];
}

/** A value that Node makes on first use, or a function that has stayed Node's own. */
function looksGenuine(value: unknown): boolean {
  return typeof value === 'function' ? isGenuine(value) : isObject(value) && getPrototypeOf(value) !== Object.prototype;
}

export class BuiltinState {
  private readonly held = new Map<object, Held>();
  private readonly modules = new Set<string>();
  private moduleCount = 0;

  constructor() {
    const { _extensions: extensions } = builtin('module') as unknown as Bag;
    const settings = [extensions, builtin('util').inspect.defaultOptions, getPrototypeOf(Int8Array.prototype)];
    this.add([console, process, Buffer, Buffer.prototype, ...settings.filter(isObject)]);
    this.add(holdersUnder([globalThis]));
  }

  /** Takes the modules that have been loaded meanwhile to be unchanged. */
  catchUp(): void {
    this.add(this.newModules());
  }

  private add(holders: object[]): void {
    for (const holder of holders) if (!this.held.has(holder)) this.held.set(holder, heldBy(holder));
  }

  private newModules(): object[] {
    const { length } = loadList();
    const names = length === this.moduleCount ? [] : loadedPublicModules().filter((name) => !this.modules.has(name));
    this.moduleCount = length;
    for (const name of names) this.modules.add(name);
    return holdersUnder(names.map((name) => process.getBuiltinModule(`node:${name}`) as object)).filter(
      (holder) => !this.held.has(holder),
    );
  }

  /** The key of something that has changed. */
  change(): PropertyKey | undefined {
    for (const [holder, before] of this.held) {
      const key = this.changeIn(holder, before);
      if (key !== undefined) return key;
    }
    // A module that the items were the first to load was never seen unchanged, so only its functions can be judged.
    const fresh = this.newModules();
    this.add(fresh);
    const isStub = ({ value }: Difference): boolean => typeof value === 'function' && !isGenuine(value);
    const members = (holder: object): Difference[] => differences({ slots: [] }, heldBy(holder).contents);
    return fresh.flatMap(members).find(isStub)?.key as PropertyKey | undefined;
  }

  private changeIn(holder: object, before: Held): PropertyKey | undefined {
    const after = heldBy(holder);
    if (after.isExtensible !== before.isExtensible) return 'isExtensible';
    const found = differences(before.contents, after.contents);
    if (found.length === 0) return undefined;
    this.held.set(holder, after);
    const isByNode = ({ kind, key, value }: Difference): boolean => {
      const now = kind === PROPERTY ? value : ownValue(holder, key as PropertyKey);
      const wasLazy = found.some((each) => each.key === key && each.kind === GETTER && each.value === ABSENT);
      // Node wraps some of its own functions when another part of it is loaded.
      const isWrapped = typeof value === 'function' && !isNative(value) && !before.contents.slots.includes(value);
      return (wasLazy && looksGenuine(now)) || (isWrapped && looksGenuine(value));
    };
    const isMissingHalf = ({ kind, was, value }: Difference): boolean =>
      kind !== PROPERTY && was === ABSENT && value === undefined;
    const change = found.find((each) => !RESTLESS.has(each.key as string) && !isMissingHalf(each) && !isByNode(each));
    return change?.key as PropertyKey | undefined;
  }
}
