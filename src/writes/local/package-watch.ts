// Finds the objects of packages that the user's variables hold, and that the loop changes for their effect: a progress
// bar, a logger, a seeded generator, an archive. Such an object counts, or gathers what items give it. A package's caches
// and flags pass.

import type { Closure, Table } from '../../codec/table';
import { builtin, upsert } from '../../common/lazy';
import { isObject, isProxy } from '../../common/values';
import { ABSENT, type Difference } from '../../objects/compare';
import { type Contents, ENTRY, PROPERTY, WHOLE } from '../../objects/contents';
import { chainFrom } from '../../objects/prototypes';
import { walk } from '../../objects/walk';
import { LOOKS_UP, type LostWrite, notesOf, type Site, valueAt, whereOf } from '../notes';
import { changesSince, stateOf } from '../state';

/** Beyond these, a change goes with no warning. */
const [MOST_LEVELS, MOST_WATCHED] = [5, 2000];

const namesCache = (key: unknown): boolean => typeof key === 'string' && /cache|memo(?!ry)/i.test(key);

const { isRegExp } = builtin('util').types;

interface Held {
  lost: LostWrite;
  isSet: boolean;
  mayAdd: boolean;
  states: Map<object, Contents>;
}

/** A new entry of a collection or a table. A new field of an instance may only have been made on first use. */
function isGathered(object: object, { kind, key, was, value }: Difference): boolean {
  if (was !== ABSENT || typeof value === 'function' || (kind === PROPERTY && typeof key === 'symbol')) return false;
  const prototype = Object.getPrototypeOf(object);
  return kind === ENTRY || typeof value === 'number' || prototype === null || prototype === Object.prototype;
}

function hasSetter(object: object, key: string | undefined): boolean {
  return key !== undefined && chainFrom(object).some((each) => Object.getOwnPropertyDescriptor(each, key)?.set);
}

export class PackageWatch {
  private readonly held = new Map<object, Held>();

  constructor(private readonly table: Table) {}

  get isEmpty(): boolean {
    return this.held.size === 0;
  }

  /** Call it before the closures have run. */
  add(closures: Closure[], isOwn: (object: object) => boolean): void {
    const uses = closures.flatMap((closure) =>
      notesOf(closure)
        .sites.filter(({ how }) => how === 'called' || how === 'property')
        .map((site) => ({ closure, site, object: valueAt(closure, site.path) })),
    );
    const caches = new Set(uses.filter(({ site }) => LOOKS_UP.test(site.key ?? '')).map(({ object }) => object));
    for (const { closure, site, object } of uses) {
      if (!isObject(object) || caches.has(object) || !this.isWatchable(object)) continue;
      // The caller has kept only those calls that run a package's code.
      if (site.how === 'called' || (!isOwn(object) && hasSetter(object, site.key))) this.watch(object, closure, site);
    }
  }

  private isWatchable(object: object): boolean {
    return typeof object === 'object' && !isProxy(object) && !isRegExp(object) && !this.table.fixed.has(object);
  }

  private watch(root: object, closure: Closure, site: Site): void {
    const known = this.held.get(root);
    if (known) {
      known.mayAdd ||= site.mayAdd === true;
      return;
    }
    const levels = new Map([[root, 1]]);
    const states = new Map<object, Contents>();
    const open = (object: object): Contents | false => {
      const state = upsert(states, object, () => stateOf(object));
      return levels.get(object) !== MOST_LEVELS && levels.size <= MOST_WATCHED && state;
    };
    walk(
      [root],
      open,
      (part, holder, _, key) =>
        this.isWatchable(part) && !namesCache(key) && levels.set(part, (levels.get(holder) as number) + 1),
    );
    const path = site.path.join('.').replace('$$ts', 'this');
    const lost: LostWrite = { path, kind: 'package', where: whereOf(notesOf(closure), site) };
    this.held.set(root, { lost, isSet: site.how === 'property', mayAdd: site.mayAdd === true, states });
  }

  *lost(): Iterable<LostWrite> {
    for (const { lost, isSet, mayAdd, states } of this.held.values()) {
      const counts = ({ kind, was, value }: Difference): boolean =>
        kind === WHOLE ||
        (typeof was === 'number' && typeof value === 'number') ||
        (isSet && was !== ABSENT && !isObject(value));
      const hasChanged = ([object, state]: [object, Contents]): boolean =>
        changesSince(state, object).some(
          (each) => !namesCache(each.key) && (counts(each) || (mayAdd && isGathered(object, each))),
        );
      if ([...states].some(hasChanged)) yield lost;
    }
  }
}
