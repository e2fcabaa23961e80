// What the caller tells a worker about the writes in each of the user's functions.

import type { SourcePosition } from '../capture/compile/stacks';
import type { Closure } from '../codec/table';
import { type Bag, isObject, isProxy, ownValue } from '../common/values';

/** The roots of a path that are no captured variable: any object at all, and the function's first parameter. */
export const [UNKNOWN, FIRST] = ['?', '0'];
/** As a step of a path: the result of calling. */
export const CALLED = '()';

export interface Site {
  /** How the code gets at the object: a captured variable or another root, then members. */
  path: string[];
  /**
   * `handed` is an argument of a package's function, which the captured variable `callee` leads to. `folder` is a call
   * of `process.chdir`, and `exit` adds an exit hook. `called` is an object whose method is called for its effect.
   */
  how: 'variable' | 'property' | 'contents' | 'handed' | 'folder' | 'exit' | 'called';
  /** The line and the column in the function. */
  at?: [number, number];
  /** Set for a call whose value `fn` returns, and so is for its effect only if the results are dropped. */
  isReturned?: boolean;
  /** Set for a call that may be putting something of the item's into its object. */
  mayAdd?: boolean;
  /** Absent for a computed one. */
  key?: string;
  isRemoval?: boolean;
  callee?: string;
}

export interface Notes {
  sites: Site[];
  /** The names of the variables and members that hold memos. */
  memos: string[];
  /** The captured functions that only set something up, once. */
  initializers: string[];
  start?: SourcePosition;
  /** Set under 'merge' if it has not been rewritten. */
  isAsWritten?: boolean;
  /** The variable that leads to the function, unless it is `fn`. */
  usedBy?: string;
  /** The variables that are each worker's own by design: those that `setup` assigns, and those that `teardown` uses. */
  ofWorker?: string[];
}

/** A write that a worker has found, which the caller will not see. */
export interface LostWrite {
  path: string;
  kind: 'variable' | 'object' | 'item' | 'shared part' | 'process' | 'exit' | 'package';
  where?: [start: SourcePosition, at: [number, number]];
  usedBy?: string;
  /** Whether it may be no more than a default that a package has put in its options. */
  isDefault?: boolean;
}

export type Written = Pick<LostWrite, 'path' | 'where' | 'usedBy'>;

/** `site`, for `site.pages[0]`. */
export function variableIn(path: string): string {
  return path.split(/[.[]/)[0];
}

/** The same for the writes that one line makes below one variable. */
export function keyOfWrite({ path, where }: LostWrite): string {
  return `${variableIn(path)} ${where?.[0].url} ${where?.[0].line} ${where?.[1]}`;
}

/** How many variables one warning names. */
export const MOST_NAMED = 10;

/** A changed part of an item, by its number in the batch or in the plan's table. */
export type ChangedPart = [path: string, isOfBatch: boolean, id: number];

export interface WriteSettings {
  merges: boolean;
  /** What `fn` calls its item. Absent where items are not watched. */
  itemName?: string;
  /** Set where a worker cannot be asked for a last look, and so must look after each batch. */
  looksAlways?: boolean;
}

const NO_NOTES: Notes = { sites: [], memos: [], initializers: [] };

/** A bound function and a proxy have none. */
export function notesOf({ notes, fn, names }: Closure): Notes {
  if (notes) return notes as Notes;
  const isMutator =
    !isProxy(fn) && /^bound (push|unshift|splice|set|add|delete|clear)$/.test(String(ownValue(fn, 'name')));
  return isMutator ? { ...NO_NOTES, sites: [{ path: names, how: 'contents' }] } : NO_NOTES;
}

export function whereOf({ start }: Notes, { at }: Site): LostWrite['where'] {
  return start && at && [start, at];
}

export function mayWrite(closures: Closure[]): boolean {
  return closures.some((closure) => notesOf(closure).sites.length > 0);
}

/** What a call gives its function beside its variables. */
export function partsAsClosure(given: Bag): Closure {
  return { fn: given, names: Object.keys(given), read: (name) => given[name], notes: NO_NOTES };
}

/** The write that has most likely changed `key` of the object that is called `name`, below the variable `root`. */
export function likeliestWrite(all: [Notes, Site][], root: unknown, name: unknown, key: unknown): LostWrite['where'] {
  const score = ([, { path, how, key: written }]: [Notes, Site]): number =>
    how === 'called'
      ? -1
      : (written !== undefined && written === key ? 4 : 0) + (path.at(-1) === name ? 2 : 0) + Number(path[0] === root);
  const best = all.reduce((a, b) => (score(b) > score(a) ? b : a), all[0]);
  return best && whereOf(...best);
}

/** A package's object in which the loop looks things up is a cache: each worker may fill its own. */
export const LOOKS_UP = /^(get|has|peek|fetch|memo)$/;

/** What `keys` lead to from `root`, found with no getter or trap run. */
export function valueBelow(root: unknown, keys: string[]): unknown {
  const step = (holder: unknown, key: string): unknown =>
    isObject(holder) && !isProxy(holder) ? ownValue(holder, key) : undefined;
  return keys.reduce(step, root);
}

/** What a site's path leads to now. */
export function valueAt(closure: Closure, [name, ...keys]: string[]): unknown {
  return valueBelow(closure.read(name), keys);
}
