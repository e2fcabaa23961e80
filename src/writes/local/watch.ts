// Keeps what some objects held, to find later which of them the items have changed. The items' own code runs as it is.

import { builtin } from '../../common/lazy';
import { isObject, isProxy } from '../../common/values';
import { ABSENT, type Difference, differences } from '../../objects/compare';
import { type Contents, ENTRY, forEachPart, PROPERTY, WHOLE } from '../../objects/contents';
import { type LostWrite, likeliestWrite, MOST_NAMED, variableIn } from '../notes';
import { getSlot, spellStep } from '../slots';
import { changesSince, stateOf } from '../state';
import type { Suspects } from './suspects';

export interface Watched {
  object: object;
  up: Watched | undefined;
  /** The step from `up`. For a root, the key is its name. */
  kind: number;
  key: unknown;
  isOwn: boolean;
  isHanded: boolean;
  isInMemo: boolean;
  state: Contents;
  /** What each of the user's weak collections holds for it. */
  kept: unknown[];
}

export interface Found {
  watched: Watched;
  path: string;
  where?: LostWrite['where'];
  isDefault?: boolean;
}

const { types } = builtin('util');
const MOST_STEPS = 8;

function pathOf({ up, kind, key }: Watched): string {
  const steps: string[] = [];
  let link = { up, kind, key };
  for (; link.up; link = link.up) steps.push(spellStep(link.kind, link.key));
  return `${link.key}${steps.length > MOST_STEPS ? `${steps.at(-1)}…${steps[0]}` : steps.reverse().join('')}`;
}

export class Watch {
  readonly all = new Map<unknown, Watched>();
  private readonly queue: Watched[] = [];

  /** `passes` is offered each object first, and says whether it is none of this watch's business. */
  constructor(
    private readonly suspects: Suspects,
    private readonly weaks: [name: string, weak: object][],
    private readonly passes: (object: object, isHanded: boolean) => boolean,
  ) {}

  add(name: string, value: unknown, isHanded: boolean): void {
    if (isObject(value)) this.enter(value, undefined, PROPERTY, name, isHanded);
  }

  private enter(given: object, up: Watched | undefined, kind: number, key: unknown, isHanded: boolean): void {
    const object = this.suspects.behind(given);
    if (!isObject(object)) return;
    const known = this.all.get(object);
    if (known) known.isInMemo ||= this.suspects.memos.has(key);
    if (known || isProxy(object) || types.isRegExp(object) || this.passes(object, isHanded)) return;
    const isOwn = this.suspects.isOwn(object);
    if (!isOwn && typeof object === 'function') return;
    const isInMemo = up?.isInMemo === true || this.suspects.memos.has(key) || this.suspects.memoObjects.has(object);
    const kept = this.weaks.length > 0 ? this.weaks.map(([, weak]) => getSlot(weak, ENTRY, object)) : [];
    const watched = { object, up, kind, key, isOwn, isHanded, isInMemo, state: this.stateOf(object, isOwn), kept };
    this.all.set(object, watched);
    this.queue.push(watched);
  }

  /** Of a package's object, only the members that the user's code names are the user's doing. */
  private stateOf(object: object, isOwn: boolean): Contents {
    if (isOwn)
      return Array.isArray(object) ? { ...stateOf(object), slots: this.namedSlotsOf(object) } : stateOf(object);
    const named = Object.keys(object).filter((key) => this.suspects.names.has(key));
    return { slots: named.flatMap((key) => [PROPERTY, key, getSlot(object, PROPERTY, key)]) };
  }

  /** Listing an array's keys would list its indexes too. */
  private namedSlotsOf(array: unknown[]): unknown[] {
    const keys = [...this.suspects.keys].filter(
      (key) => typeof key === 'string' && !/^(length|\d+)$/.test(key) && Object.hasOwn(array, key),
    );
    return keys.flatMap((key) => [PROPERTY, key, getSlot(array, PROPERTY, key)]);
  }

  private changesOf({ object, state, isOwn }: Watched): Difference[] {
    if (!isOwn) return namedDifferences(state, object);
    return Array.isArray(object)
      ? differences(state, { slots: this.namedSlotsOf(object), list: object })
      : changesSince(state, object);
  }

  /** Takes in all that the roots lead to. */
  spread(): void {
    for (const up of this.queue) {
      forEachPart(up.state, (part, kind, key) => this.enter(part, up, kind, key, up.isHanded && up.isOwn));
      for (const [at, part] of up.kept.entries())
        if (isObject(part)) this.enter(part, undefined, PROPERTY, `${this.weaks[at][0]}.get(${pathOf(up)})`, false);
    }
    this.queue.length = 0;
  }

  private shouldWarn({ object, key: name, up, isOwn, isHanded, isInMemo }: Watched, change: Difference): boolean {
    const { suspects } = this;
    if (!isOwn) return suspects.names.has(change.key) && change.was !== ABSENT && suspects.explains(object, change);
    if (isInMemo) return suspects.memos.has(name) && !up?.isInMemo && suspects.gathers(change);
    if (suspects.memos.has(change.key)) return suspects.gathers(change);
    // A package keeps its own books under a symbol, or a name that starts with `_`.
    const isOfPackage = typeof change.key === 'symbol' || (typeof change.key === 'string' && change.key[0] === '_');
    return (isHanded && !isOfPackage) || suspects.explains(object, change);
  }

  *changes(): Iterable<Found> {
    for (const watched of this.all.values()) {
      const { object, kept } = watched;
      const found = this.changesOf(watched);
      for (const { kind, key, was, value } of found.length > 0
        ? found.filter((each) => this.shouldWarn(watched, each)).slice(0, MOST_NAMED)
        : found) {
        const isOfContents =
          kind === WHOLE || kind === ENTRY || (Array.isArray(object) && (typeof key === 'number' || key === 'length'));
        const path = pathOf(watched) + (isOfContents ? '' : spellStep(kind, key));
        const isAdded = !isOfContents && was === ABSENT && !isObject(value);
        const isDefault = isAdded && !watched.isHanded && !this.suspects.keys.has(key);
        yield {
          watched,
          path,
          isDefault,
          where: likeliestWrite(this.suspects.sites, variableIn(path), watched.key, key),
        };
      }
      for (let at = 0; at < kept.length; at++) {
        const [name, weak] = this.weaks[at];
        if (!Object.is(kept[at], getSlot(weak, ENTRY, object))) yield { watched, path: name };
      }
    }
  }
}

function namedDifferences(before: Contents, object: object): Difference[] {
  const slots = before.slots.map((each, at) => (at % 3 === 2 ? getSlot(object, PROPERTY, before.slots[at - 1]) : each));
  return differences(before, { slots });
}
