// Sends only the part of a large item that `fn` can reach.

import { itemOfPart } from '../codec/batch-object-ids';
import type { Encoding } from '../codec/encoding';
import { mayHaveExtraKeys } from '../codec/extra-keys';
import { recipeOf } from '../common/context';
import { builtin, once } from '../common/lazy';
import { type Bag, isNative, isObject, sourceOf } from '../common/values';
import { chainFrom } from '../objects/prototypes';
import { estimateSize, HEAVY_BYTES } from '../objects/size';
import { isOpaque } from '../objects/walk';
import { computesNames } from '../syntax/numbers';
import { itemPathsOf } from './source/item-paths';

/** Code can get from a view to the rest of its buffer only by these, by a computed name, or through code that is out of sight. */
const MAY_REACH_BUFFER = /\b(buffer|byteOffset|require|import|Reflect|getOwnPropertyDescriptors?|Function)\b/;

export class ItemParts {
  private readonly paths = once(() => itemPathsOf(sourceOf(this.fn)));
  private readonly mayReachBuffer = once(
    () => this.reachesPackages() || this.sources.some((text) => MAY_REACH_BUFFER.test(text) || computesNames(text)),
  );

  /** `sources` are those of all the user's functions in the plan. */
  constructor(
    private readonly fn: object,
    private readonly sources: string[],
    private readonly reachesPackages: () => boolean,
  ) {}

  /** Items are mostly alike, so the first says whether the others are worth a look. */
  of(items: unknown[], encoder: Encoding): unknown[] {
    const [first] = items;
    if (!isObject(first)) return items;
    if (ArrayBuffer.isView(first))
      return this.mayReachBuffer() ? items : items.map((item) => ownBytesOf(item, encoder));
    if (estimateSize(first) <= HEAVY_BYTES || isNative(this.fn)) return items;
    return items.map((item) => (isObject(item) && membersOf(item, this.paths(), encoder)) || item);
  }
}

function ownBytesOf(item: unknown, encoder: Encoding): unknown {
  if (!builtin('util').types.isTypedArray(item) || item.byteLength * 2 > item.buffer.byteLength) return item;
  const isPlain = isNative(item.constructor) && item.buffer instanceof ArrayBuffer && !mayHaveExtraKeys(item);
  if (!isPlain || encoder.has(item) || encoder.has(item.buffer)) return item;
  const part = item.slice();
  itemOfPart.set(part, item);
  return part;
}

/** Nothing unless every path ends in a primitive. Then no code can tell the copy from the item. */
function membersOf(item: object, paths: string[][], encoder: Encoding): object | undefined {
  const root: Bag = Object.create(null);
  for (const path of paths) {
    let [value, copy] = [item as unknown, root];
    for (const key of path) {
      if (!isObject(value)) break;
      // The worker has these already, and may change them.
      if (isOpaque(value) || encoder.has(value) || encoder.externalOf(value) || recipeOf(value)) return undefined;
      const property = Object.getOwnPropertyDescriptor(value, key);
      const isPlain = property ? 'value' in property : chainFrom(value).at(-1) === Object.prototype && !(key in value);
      if (!isPlain) return undefined;
      value = property?.value;
      copy[key] ??= isObject(value) ? Object.create(null) : value;
      copy = copy[key] as Bag;
    }
    if (isObject(value)) return undefined;
  }
  return root;
}
