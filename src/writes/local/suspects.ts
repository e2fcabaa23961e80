// Puts the notes on a job's functions together: which objects may be written, and which changes are worth a word.

import { THIS } from '../../capture/source/names';
import type { Closure } from '../../codec/table';
import { upsert } from '../../common/lazy';
import { isNative, isObject, isProxy } from '../../common/values';
import { ABSENT, type Difference } from '../../objects/compare';
import { PRIVATE, PROPERTY, READ_AS_DATA } from '../../objects/contents';
import { constructorOf } from '../../objects/prototypes';
import { CALLED, FIRST, type Notes, notesOf, type Site, UNKNOWN, valueAt } from '../notes';
import { stateOf } from '../state';

export interface Root {
  closure: Closure;
  name: string;
  isHanded: boolean;
}

const isPlainValue = (value: unknown): boolean => value !== undefined && value !== null && !isObject(value);

export class Suspects {
  readonly roots: Root[] = [];
  readonly assigned: [Closure, Site][] = [];
  /** The members that the code names on its way to a write. */
  readonly names = new Set<unknown>();
  readonly memos = new Set<unknown>();
  /** Those that variables hold, for when another variable has the same name. */
  readonly memoObjects = new Set<unknown>();
  /** The writes that are no part of a memo. */
  readonly sites: [Notes, Site][];
  /** Whether an item may be written, and whether by a package. */
  readonly items = { maybe: false, isHanded: false };
  readonly keys = new Set<unknown>();
  private readonly keysOfAny = new Set<unknown>();
  private readonly empties: Set<string>;
  private readonly own: Map<unknown, Closure>;
  private readonly verdicts = new Map<object, boolean>();
  private writesAnyKey = false;
  writesContents = false;

  /** Where it `merges`, the tracker sees for itself what becomes of a memo, unless that is in a variable. */
  constructor(
    closures: Closure[],
    readonly merges: boolean,
  ) {
    this.own = new Map(closures.map((closure) => [closure.fn, closure]));
    const setUps = closures.flatMap((each) => notesOf(each).initializers.map((name) => each.read(name)));
    // A bundler keeps a module's code as the one method of an object.
    const initializers = new Set(
      setUps.flatMap((each) => (each && typeof each === 'object' ? Object.values(each) : each)),
    );
    const ofWorker = new Set(closures.flatMap((each) => notesOf(each).ofWorker ?? []));
    this.empties = new Set(closures.flatMap((each) => each.names.filter((name) => !each.read(name))));
    const loud: [Closure, Site][] = [];
    for (const closure of closures) {
      const { memos, sites } = notesOf(closure);
      for (const name of memos) {
        this.memos.add(name);
        if (closure.names.includes(name) && isObject(closure.read(name))) this.memoObjects.add(closure.read(name));
      }
      for (const site of sites) {
        if (initializers.has(closure.fn)) this.memos.add(site.key ?? site.path.at(-1));
        else if (!ofWorker.has(site.path[0])) loud.push([closure, site]);
      }
    }
    for (const [closure, site] of loud) this.add(closure, site);
    this.sites = loud.map(([closure, site]) => [notesOf(closure), site]);
    const anywhere = loud.filter(([, { path }]) => path[0] === UNKNOWN || path[1] === CALLED);
    const isHanded = anywhere.some(([, { how }]) => how === 'handed');
    for (const closure of anywhere.length > 0 ? closures : [])
      for (const name of closure.names) if (!ofWorker.has(name)) this.roots.push({ closure, name, isHanded });
    this.items.maybe ||= anywhere.length > 0;
    this.items.isHanded ||= isHanded;
  }

  private add(closure: Closure, site: Site): void {
    const { path, how, key, isRemoval } = site;
    const [name] = path;
    if (/^(folder|exit|called)$/.test(how)) return;
    // `parse(config.strict)` hands nothing over.
    if (how === 'handed' && path.length > 1 && isPlainValue(valueAt(closure, path))) return;
    if (how === 'variable') {
      this.assigned.push([closure, site]);
      return;
    }
    if (name === FIRST) Object.assign(this.items, { maybe: true }, how === 'handed' && { isHanded: true });
    else if (name !== UNKNOWN) this.roots.push({ closure, name, isHanded: how === 'handed' });
    if (how === 'handed') return;
    for (const each of [...path, key]) this.names.add(each);
    this.keys.add(key);
    this.writesAnyKey ||= how === 'property' && key === undefined;
    this.writesContents ||= how === 'contents' || key === undefined || /^(length|\d+)$/.test(key);
    if (name === UNKNOWN) this.keysOfAny.add(key ?? path.at(-1));
    // What is written in other ways too, or handed out to be written, is no memo.
    if (!isRemoval && !this.merges) this.memoObjects.delete(closure.read(name));
    const giver = path[1] === CALLED ? this.own.get(closure.read(name)) : undefined;
    for (const each of isRemoval ? [] : [...path, ...(giver ? notesOf(giver).memos : [])])
      if (!this.merges || this.empties.has(each)) this.memos.delete(each);
    if (giver && !isRemoval && !this.merges)
      for (const each of notesOf(giver).memos) this.memoObjects.delete(giver.read(each));
  }

  /** A bound function's `this` goes by the variable that holds the function. */
  nameOf({ closure, name }: Root): string {
    const holds = (each: Closure): string[] => each.names.filter((other) => each.read(other) === closure.fn);
    return name === THIS ? ((closure.notes ? undefined : [...this.own.values()].flatMap(holds)[0]) ?? 'this') : name;
  }

  /** Writes through a proxy end up in its target. */
  behind(object: object): unknown {
    return isProxy(object) ? this.own.get(object)?.read('this') : object;
  }

  /** Whether the object is the user's: their function, an instance of their class, or plain data. */
  isOwn(object: object): boolean {
    if (typeof object === 'function') return this.own.has(object);
    const prototype = Object.getPrototypeOf(object);
    if (!prototype || prototype === Object.prototype) return true;
    return upsert(this.verdicts, prototype, () => {
      const maker = isProxy(prototype) ? undefined : constructorOf(prototype);
      return !maker || isNative(maker) || this.own.has(maker) || READ_AS_DATA.includes(maker);
    });
  }

  /** Whether the user's code has a write that could have made the change. */
  explains(object: object, { kind, key }: Difference): boolean {
    if (kind === PRIVATE) return this.keys.has(key);
    if (kind === PROPERTY && Array.isArray(object) && typeof key === 'string' && key !== 'length')
      return this.keys.has(key);
    if (kind === PROPERTY && !Array.isArray(object)) return this.writesAnyKey || this.keys.has(key);
    return this.writesContents || (kind !== PROPERTY && object instanceof URL && this.keys.size > 0);
  }

  /** Whether a new entry of a memo has a member that methods write. Then it gathers something, and is no memo. */
  gathers({ was, value }: Difference): boolean {
    if (this.merges || !(was === ABSENT || !was) || !isObject(value) || isProxy(value) || !this.isOwn(value))
      return false;
    return stateOf(value, false).slots.some((key, at) => at % 3 === 1 && this.keysOfAny.has(key));
  }
}
