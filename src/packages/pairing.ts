// Walks this process's packages beside the description of a fresh import, and pairs each object with its counterpart.
// A paired object crosses as the address of that counterpart. A wrong pair does little harm: the counterpart is then
// changed until it is like the object. So the likeliest pairs are made first, to keep the changes few.

import { follower } from '../capture/modules/address';
import { type AddressStart, type External, externalAt, type Step, stepsTo } from '../codec/externals';
import { builtin, once, upsert } from '../common/lazy';
import { isObject } from '../common/values';
import { hasVariable, internalsOfAll, readVariable, type Scope } from '../inspect/internals';
import { weakEntry } from '../objects/contents';
import type { DescribedNode, Description, Token } from './description';
import { DATA, EXCLUDED, type Outline, OutlineReader, PART, slotKey, stepOfSlot, tokenOf } from './outline';

export interface Pair extends External {
  id: number;
  outline: Outline;
}

export interface PairedScope {
  id: number;
  /** A function that has the scope, and where among its scopes, from the outermost. */
  anchor: Pair;
  level: number;
  isShared: boolean;
  values: unknown[];
}

/** How far an element is looked for, in a list that has had others put before it. */
const SHIFT = 16;

export class Pairing {
  readonly byValue = new Map<unknown, Pair>();
  readonly byId: (Pair | undefined)[] = [];
  readonly scopes: PairedScope[] = [];
  /** The numbers of the shared scopes among them. */
  private readonly shared = new Set<number>();
  /** The functions that identify the others. */
  private readonly proofs = new Set<unknown>();
  private readonly reader = new OutlineReader();
  private readonly read = new Map<unknown, Outline>();
  private readonly fresh: Pair[] = [];
  private readonly anchors: Pair[] = [];
  /** Objects that have gained places, and those whose places differ. */
  private readonly doubtful: [Pair[], Pair[]] = [[], []];

  private readonly timesRead = new Map<string, number>();

  /** `apart` holds what must not be paired. Of the closures that one place makes, only `mostAlike` are looked into. */
  constructor(
    readonly description: Description,
    private readonly apart: Set<unknown>,
    private readonly mostAlike?: number,
  ) {
    const way = follower((file) => file);
    for (const [address, id] of description.roots) {
      const [origin, steps] = address;
      const parent = externalAt(origin, steps.slice(0, -1));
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
    return this.description.nodes[token].shape === EXCLUDED.shape && isObject(value);
  }

  private settle(): void {
    // Addresses that need no inspector come first.
    for (let [grown, other] = [0, 0]; ; ) {
      for (const pair of this.fresh) this.expand(pair);
      this.fresh.length = 0;
      if (grown < this.doubtful[0].length) this.accept(this.doubtful[0][grown++]);
      else if (this.anchors.length > 0) this.readScopes();
      else if (other < this.doubtful[1].length) this.accept(this.doubtful[1][other++]);
      else return;
    }
  }

  private outlineOf(value: unknown): Outline {
    return upsert(this.read, value, () => this.reader.read(value as object));
  }

  private candidate(id: Token, value: unknown): Outline | undefined {
    if (typeof id !== 'number' || this.byId[id] || tokenOf(value) !== undefined) return undefined;
    if (this.byValue.has(value) || this.apart.has(value)) return undefined;
    const outline = this.outlineOf(value);
    return outline.shape === this.description.nodes[id].shape ? outline : undefined;
  }

  private mayMatch(token: Token, value: unknown): boolean {
    if (typeof token === 'string' || this.byId[token] || this.byValue.has(value)) return this.isSame(token, value);
    return tokenOf(value) === undefined;
  }

  /** 0 if nothing shows a difference, 1 if places were only added, 2 otherwise. */
  private distance({ slots = [], tokens = [], list = [] }: DescribedNode, outline: Outline): number {
    const given = outline.list ?? [];
    const isKept =
      slots.every((slot, at) => slot === outline.slots[at] && this.mayMatch(tokens[at], outline.values[at])) &&
      list.every((token, at) => at < given.length && this.mayMatch(token, given[at]));
    return !isKept ? 2 : Number(slots.length < outline.slots.length || list.length < given.length);
  }

  private offer(
    id: Token,
    value: unknown,
    origin: AddressStart,
    parent: External | undefined,
    step: Step | undefined,
  ): void {
    const outline = this.candidate(id, value);
    if (!outline) return;
    const node = this.description.nodes[id as number];
    const distance = this.distance(node, outline);
    // What cannot be changed, and differs, is another object.
    const isOther = (slot: string, at: number): boolean =>
      slot[0] === PART &&
      (!this.mayMatch(node.tokens?.[at] as Token, outline.values[at]) ||
        this.differsInShape(node.tokens?.[at], outline.values[at]));
    if ((node.isFrozen && distance > 0) || node.slots?.some(isOther)) return;
    const pair = { id: id as number, value, outline, origin, parent, step, depth: parent ? parent.depth + 1 : 0 };
    if (distance === 0) this.accept(pair);
    else this.doubtful[distance - 1].push(pair);
  }

  private differsInShape(token: Token | undefined, value: unknown): boolean {
    return (
      typeof token === 'number' &&
      !this.apart.has(value) &&
      this.description.nodes[token].shape !== this.outlineOf(value).shape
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
    const { slots = [], tokens = [], list, scopes } = this.description.nodes[pair.id];
    const positionOf = positionsIn(pair.outline);
    for (let at = 0; at < slots.length; at++) {
      const token = tokens[at];
      if (typeof token === 'string' || this.byId[token]) continue;
      this.offer(token, pair.outline.values[positionOf(slots[at], at)], pair.origin, pair, stepOfSlot(slots[at]));
    }
    if (list) this.expandList(pair, list);
    if (scopes && (this.mostAlike === undefined || this.countAlike(scopes) <= this.mostAlike)) this.anchors.push(pair);
  }

  private countAlike(ids: number[]): number {
    const key = ids.map((id, at) => (at === 0 ? id : this.description.scopes[id].names)).join(' ');
    this.timesRead.set(key, (this.timesRead.get(key) ?? 0) + 1);
    return this.timesRead.get(key) as number;
  }

  /** The description leaves out a prototype that holds nothing. Here it has gained something. */
  private addBarePrototype({ id, outline }: Pair): void {
    const { nodes } = this.description;
    const slot = DATA + slotKey('prototype');
    const { slots = [], tokens = [] } = nodes[id];
    if (!outline.slots.includes(slot) || slots.includes(slot)) return;
    const bare = nodes.push({ shape: 'Object', slots: [DATA + slotKey('constructor')], tokens: [id] }) - 1;
    Object.assign(nodes[id], { slots: [...slots, slot], tokens: [...tokens, bare] });
  }

  private expandList(pair: Pair, list: Token[]): void {
    const given = pair.outline.list as unknown[];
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
        const outline = this.candidate(token, value);
        return outline ? this.distance(this.description.nodes[token], outline) === 0 : this.isSame(token, value);
      };
      const room = Math.min(SHIFT, given.length - list.length - shift);
      if (room > 0) shift += Math.max(0, given.slice(at + shift, at + shift + room + 1).findIndex(fits));
      this.offer(token, given[at + shift], pair.origin, pair, Array.isArray(pair.value) ? String(at) : { entry: at });
    }
  }

  /** Reads the scopes of some of the waiting functions. A shared scope is read through only one of them. */
  private readScopes(): void {
    const claimed = new Set<number>();
    const batch: Pair[] = [];
    const deferred: Pair[] = [];
    for (const anchor of this.anchors.splice(0)) {
      const ids = (this.description.nodes[anchor.id].scopes as number[]).filter((id) => !this.shared.has(id));
      const isClaimed = (id: number): boolean => claimed.has(id) && this.description.scopes[id].isShared === true;
      if (ids.length > 0) (ids.every(isClaimed) ? deferred : batch).push(anchor);
      for (const id of ids) claimed.add(id);
    }
    for (const [at, { scopes }] of internalsOfAll(batch.map(({ value }) => value as object)).entries())
      this.pairScopes(batch[at], scopes.toReversed());
    for (const anchor of deferred) this.anchors.push(anchor);
  }

  private pairScopes(anchor: Pair, chain: Scope[]): void {
    const ids = this.description.nodes[anchor.id].scopes as number[];
    for (const [level, id] of ids.entries()) {
      const { names, tokens, isShared = false, proof } = this.description.scopes[id];
      const owner = proof !== undefined && chain[level] && readVariable(chain[level], proof);
      if (owner && this.proofs.has(owner)) continue;
      // The user's own function may have the same text as the one that it replaced.
      if (this.shared.has(id) || chain.length !== ids.length || !names.every((name) => hasVariable(chain[level], name)))
        continue;
      if (isShared) this.shared.add(id);
      if (typeof owner === 'function') this.proofs.add(owner);
      const values = names.map((name) => readVariable(chain[level], name));
      this.scopes.push({ id, anchor, level, isShared, values });
      for (const [at, name] of names.entries())
        this.offer(tokens[at], values[at], anchor.origin, anchor, { scope: level, name });
    }
  }

  private offerWeakValues(): boolean {
    const { size } = this.byValue;
    for (const pair of [...this.byValue.values()]) {
      for (const [id, token] of this.description.nodes[pair.id].weak ?? []) {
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

/** Gives where a slot is, mostly at the position that it has in the description. */
export function positionsIn({ slots }: { slots: string[] }): (slot: string, likely: number) => number {
  const positions = once(() => new Map(slots.map((slot, at) => [slot, at])));
  return (slot, likely) => (slots[likely] === slot ? likely : (positions().get(slot) ?? -1));
}
