// What the two sides of a fork do alike, to say which value they mean.

import { isGenuine } from '../../capture/builtins/genuine';
import { Follower } from '../../capture/modules/steps';
import { locateFor } from '../../capture/naming/addressed';
import type { BatchObjectIds } from '../../codec/batch-object-ids';
import type { Encoding } from '../../codec/encoding';
import { type Address, isBuiltin, type Step } from '../../codec/externals';
import type { Table } from '../../codec/table';
import { upsert } from '../../common/lazy';
import { isBound, isNative, sourceOf, wordsIn } from '../../common/values';
import { internalsOf, readVariable } from '../../inspect/internals';
import { isWeak } from '../../objects/contents';
import { chainFrom, constructorOf, holdersOf } from '../../objects/prototypes';
import type { Shared } from '../names/shared';
import { Search } from './paths';
import { fingerprintOf, functionOf } from './signature';

/** About 50 ms of searching. A symbol can be found in no other way, and gets more. */
const [NEAR, FAR] = [100_000, 1_000_000];

/** The way to a value, and what must be found there. */
export interface Claim {
  address: Address;
  fingerprint: string;
}

export class Finder {
  private readonly links = new WeakMap();
  private readonly ofCall: Search;
  private readonly ofBatches = new WeakMap<BatchObjectIds, Search>();

  constructor(
    private readonly shared: Shared,
    private readonly table: Table,
  ) {
    this.ofCall = new Search(
      this.links,
      'parts',
      [...shared.parts.entries()].filter(([at]) => at !== 2 && at < 5),
    );
  }

  /** Nothing if it is not found nearby, or is one of Node's own. */
  claim(value: WeakKey, batchIds?: BatchObjectIds): Claim | undefined {
    const fn = functionOf(value);
    const isOfNode = fn && !this.links.has(value) && !isNative(fn) && typeof value !== 'function' && isGenuine(fn);
    if (isOfNode || isBuiltin(value)) return undefined;
    const budget = typeof value === 'symbol' ? FAR : NEAR;
    const address = this.ofCall.addressOf(value, budget) ?? this.searchOf(batchIds)?.addressOf(value, budget);
    return address && { address, fingerprint: fingerprintOf(value) };
  }

  private searchOf(batchIds: BatchObjectIds | undefined): Search | undefined {
    const start = batchIds?.start;
    if (!batchIds || start === undefined) return undefined;
    const items = (batchIds.at(0) as unknown[]).map((item, at): [number, unknown] => [start + at, item]);
    return upsert(this.ofBatches, batchIds, () => new Search(this.links, 'items', items));
  }

  /** Nothing if the way leads to something else on this side. */
  follow({ address, fingerprint }: Claim): unknown {
    const { parts, items } = this.shared;
    const origins: Record<string, unknown> = { parts, items, table: this.table.values };
    try {
      const value = new Follower((origin) => origins[origin as string]).resolve(address);
      return fingerprintOf(value) === fingerprint ? value : undefined;
    } catch {
      // What the way leads through has been replaced since the fork.
      return undefined;
    }
  }
}

/** Whether capture can name it: it is Node's, or a module leads to it. */
export function hasAddress(encoder: Encoding, fn: object): boolean {
  const { home } = locateFor(encoder, fn);
  return (home === 'builtin' && !isBound(fn)) || encoder.externalOf(fn) !== undefined;
}

/** A compiler turns `#private` members into weak collections beside the class. Gives the way to each from `prototype`. */
export function weakCollectionsOf(prototype: object, [origin, steps]: Address): [object, Claim][] {
  return chainFrom(prototype).flatMap((each, depth) => {
    const maker = constructorOf(each);
    if (!maker || isNative(maker)) return [];
    const way: Step[] = [...steps, ...Array<Step>(depth).fill({ prototype: true }), 'constructor'];
    const members = holdersOf(maker).flatMap((holder) => Object.values(Object.getOwnPropertyDescriptors(holder)));
    const code = [maker, ...members.flatMap(({ value, get }) => value ?? get)].filter(
      (part) => typeof part === 'function',
    );
    const words = new Set(code.flatMap((fn) => wordsIn(sourceOf(fn))));
    return internalsOf(maker)
      .scopes.toReversed()
      .flatMap((variables, scope) =>
        Object.getOwnPropertyNames(variables.object).flatMap((name): [object, Claim][] => {
          const weak = words.has(name) && readVariable(variables, name);
          return isWeak(weak)
            ? [[weak, { address: [origin, [...way, { scope, name }]], fingerprint: fingerprintOf(weak) }]]
            : [];
        }),
      );
  });
}
