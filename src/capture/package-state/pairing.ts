// Walks this process's packages beside the image of a fresh import, and pairs each object with its counterpart.
// A paired object crosses as the address of that counterpart. A wrong pair does little harm: the counterpart is then
// changed until it is like the object. So the likeliest pairs are made first, to keep the changes few.

import { builtin, once, upsert } from '../../common/lazy';
import { isObject } from '../../common/values';
import { hasVariable, internalsOf, readVariable } from '../inspect/internals';
import { follower } from '../modules/address';
import { type AddressStart, type External, type Step, stepsTo } from '../modules/externals';
import { type Contents, ContentsReader, DATA, FENCED, PART, slotKey, stepOfSlot, tokenOf, weakEntry } from './contents';
import type { Image, ImageNode, Token } from './image';

export interface Pair extends External {
  id: number;
  contents: Contents;
}

export interface PairedScope {
  id: number;
  /** A function that has the scope, and where among its scopes, from the outermost. */
  anchor: Pair;
  level: number;
  isInnermost: boolean;
  values: unknown[];
}

/** How far an element is looked for, in a list that has had others put before it. */
const SHIFT = 16;

export class Pairing {
  readonly byValue = new Map<unknown, Pair>();
  readonly byId: (Pair | undefined)[] = [];
  readonly scopes = new Map<number, PairedScope>();
  private readonly reader = new ContentsReader();
  private readonly read = new Map<unknown, Contents>();
  private readonly fresh: Pair[] = [];
  private readonly anchors: Pair[] = [];
  /** Objects that have gained places, and those whose places differ. */
  private readonly doubtful: [Pair[], Pair[]] = [[], []];

  /** `apart` holds what must not be paired. */
  constructor(
    readonly image: Image,
    private readonly apart: Set<unknown>,
  ) {
    const way = follower((file) => file);
    for (const [address, id] of image.roots) {
      const [origin, steps] = address;
      let parent: External = { origin, value: undefined, depth: 0 };
      for (const step of steps.slice(0, -1)) parent = { origin, value: undefined, parent, step, depth: 0 };
      try {
        this.offer(id, way.resolve(address), origin, steps.length > 0 ? parent : undefined, steps.at(-1));
      } catch {
        // The module is still being evaluated.
      }
    }
    this.settle();
    while (this.offerWeakValues());
  }

  isSame(token: Token | undefined, value: unknown): boolean {
    if (typeof token !== 'number') return token !== undefined && token === tokenOf(value);
    const pair = this.byId[token];
    if (pair) return pair.value === value;
    // Of what was not described, only the kind is known.
    return this.image.nodes[token].shape === FENCED.shape && isObject(value);
  }

  private settle(): void {
    // Addresses that need no inspector come first.
    for (let [anchor, grown, other] = [0, 0, 0]; ; ) {
      for (const pair of this.fresh) this.expand(pair);
      this.fresh.length = 0;
      if (grown < this.doubtful[0].length) this.accept(this.doubtful[0][grown++]);
      else if (anchor < this.anchors.length) this.look(this.anchors[anchor++]);
      else if (other < this.doubtful[1].length) this.accept(this.doubtful[1][other++]);
      else return;
    }
  }

  private contentsOf(value: unknown, id: number): Contents {
    return upsert(this.read, value, () =>
      this.reader.read(value as object, this.image.nodes[id].slots?.[0][0] === PART),
    );
  }

  private candidate(id: Token, value: unknown): Contents | undefined {
    if (typeof id !== 'number' || this.byId[id] || tokenOf(value) !== undefined) return undefined;
    if (this.byValue.has(value) || this.apart.has(value)) return undefined;
    const contents = this.contentsOf(value, id);
    return contents.shape === this.image.nodes[id].shape ? contents : undefined;
  }

  private mayMatch(token: Token, value: unknown): boolean {
    if (typeof token === 'string' || this.byId[token] || this.byValue.has(value)) return this.isSame(token, value);
    return tokenOf(value) === undefined;
  }

  /** 0 if nothing shows a difference, 1 if places were only added, 2 otherwise. */
  private distance({ slots = [], tokens = [], list = [] }: ImageNode, contents: Contents): number {
    const given = contents.list ?? [];
    const isKept =
      slots.every((slot, at) => slot === contents.slots[at] && this.mayMatch(tokens[at], contents.values[at])) &&
      list.every((token, at) => at < given.length && this.mayMatch(token, given[at]));
    return !isKept ? 2 : Number(slots.length < contents.slots.length || list.length < given.length);
  }

  private offer(
    id: Token,
    value: unknown,
    origin: AddressStart,
    parent: External | undefined,
    step: Step | undefined,
  ): void {
    const contents = this.candidate(id, value);
    if (!contents) return;
    const node = this.image.nodes[id as number];
    const distance = this.distance(node, contents);
    // What cannot be changed, and differs, is another object.
    const isOther = (slot: string, at: number): boolean =>
      slot[0] === PART &&
      (!this.mayMatch(node.tokens?.[at] as Token, contents.values[at]) ||
        this.differsInShape(node.tokens?.[at], contents.values[at]));
    if ((node.isFrozen && distance > 0) || node.slots?.some(isOther)) return;
    const pair = { id: id as number, value, contents, origin, parent, step, depth: parent ? parent.depth + 1 : 0 };
    if (distance === 0) this.accept(pair);
    else this.doubtful[distance - 1].push(pair);
  }

  private differsInShape(token: Token | undefined, value: unknown): boolean {
    return (
      typeof token === 'number' &&
      !this.apart.has(value) &&
      this.image.nodes[token].shape !== this.contentsOf(value, token).shape
    );
  }

  private accept(pair: Pair): void {
    if (this.byId[pair.id] || this.byValue.has(pair.value)) return;
    this.byId[pair.id] = pair;
    this.byValue.set(pair.value, pair);
    this.fresh.push(pair);
  }

  private expand(pair: Pair): void {
    if (typeof pair.value === 'function') this.addBarePrototype(pair);
    const { slots = [], tokens = [], list, scopes } = this.image.nodes[pair.id];
    const positionOf = positionsIn(pair.contents);
    for (let at = 0; at < slots.length; at++) {
      const token = tokens[at];
      if (typeof token === 'string' || this.byId[token]) continue;
      this.offer(token, pair.contents.values[positionOf(slots[at], at)], pair.origin, pair, stepOfSlot(slots[at]));
    }
    if (list) this.expandList(pair, list);
    if (scopes) this.anchors.push(pair);
  }

  /** The image leaves out a prototype that holds nothing. Here it has gained something. */
  private addBarePrototype({ id, contents }: Pair): void {
    const { nodes } = this.image;
    const slot = DATA + slotKey('prototype');
    const { slots = [], tokens = [] } = nodes[id];
    if (!contents.slots.includes(slot) || slots.includes(slot)) return;
    const bare = nodes.push({ shape: 'Object', slots: [DATA + slotKey('constructor')], tokens: [id] }) - 1;
    Object.assign(nodes[id], { slots: [...slots, slot], tokens: [...tokens, bare] });
  }

  private expandList(pair: Pair, list: Token[]): void {
    const given = pair.contents.list as unknown[];
    const isMap = builtin('util').types.isMap(pair.value);
    let shift = 0;
    for (const [at, token] of list.entries()) {
      if (typeof token === 'string') continue;
      const key = isMap && at % 2 === 1 ? list[at - 1] : undefined;
      if (typeof key === 'string' && key[0] === '"') {
        this.offer(token, Map.prototype.get.call(pair.value, key.slice(1)), pair.origin, pair, { entry: key.slice(1) });
        continue;
      }
      const fits = (value: unknown): boolean => {
        const contents = this.candidate(token, value);
        return contents ? this.distance(this.image.nodes[token], contents) === 0 : this.isSame(token, value);
      };
      const room = Math.min(SHIFT, given.length - list.length - shift);
      if (room > 0) shift += Math.max(0, given.slice(at + shift, at + shift + room + 1).findIndex(fits));
      this.offer(token, given[at + shift], pair.origin, pair, Array.isArray(pair.value) ? String(at) : { entry: at });
    }
  }

  private look(anchor: Pair): void {
    const ids = this.image.nodes[anchor.id].scopes as number[];
    if (ids.every((id) => this.scopes.has(id))) return;
    const chain = internalsOf(anchor.value as object).scopes.toReversed();
    for (const [level, id] of ids.entries()) {
      const { names, tokens } = this.image.scopes[id];
      // The user's own function may have the same text as the one that it replaced.
      if (this.scopes.has(id) || chain.length !== ids.length || !names.every((name) => hasVariable(chain[level], name)))
        continue;
      const values = names.map((name) => readVariable(chain[level], name));
      this.scopes.set(id, { id, anchor, level, isInnermost: level === ids.length - 1, values });
      for (const [at, name] of names.entries())
        this.offer(tokens[at], values[at], anchor.origin, anchor, { scope: level, name });
    }
  }

  private offerWeakValues(): boolean {
    const { size } = this.byValue;
    for (const pair of [...this.byValue.values()]) {
      for (const [id, token] of this.image.nodes[pair.id].weak ?? []) {
        const key = this.byId[id];
        if (key && typeof token === 'number' && !this.byId[token])
          this.offer(token, weakEntry(pair.value as object, key.value)?.value, pair.origin, pair, {
            weakKey: [key.origin, stepsTo(key)],
          });
      }
    }
    this.settle();
    return this.byValue.size > size;
  }
}

/** Gives where a slot is, mostly at the position that it has in the image. */
export function positionsIn({ slots }: { slots: string[] }): (slot: string, likely: number) => number {
  const positions = once(() => new Map(slots.map((slot, at) => [slot, at])));
  return (slot, likely) => (slots[likely] === slot ? likely : (positions().get(slot) ?? -1));
}
