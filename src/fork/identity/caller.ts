// The caller's side of identifying values: it answers its workers, and names the classes of the items that it sends.

import { unknownTag } from '../../codec/decoding';
import type { Encoding } from '../../codec/encoding';
import type { Table } from '../../codec/table';
import * as Tag from '../../codec/tags';
import { upsert } from '../../common/lazy';
import { ownValue } from '../../common/values';
import { holdingInspector } from '../../inspect/session';
import type { Identities } from '../names/naming';
import type { Shared } from '../names/shared';
import { type Claim, Finder, weakCollectionsOf } from './finder';
import { fingerprintOf, madeAt } from './signature';

/** A worker that has found no way to a class asks by its place in the source. */
export interface Description {
  place: string;
  fingerprint: string;
  isPrototype: boolean;
}

/** The replies that are no number of a value. */
export const [NOT_HERE, IN_DOUBT] = [-1, -2];

export class CallerIdentities implements Identities {
  private readonly finder: Finder;
  /** What workers are told of each value that has been looked for. Nothing for those that must be copied. */
  private readonly names = new WeakMap<WeakKey, string | undefined>();
  private readonly answers = new Map<string, number>();

  /** Results refer to `table`, and items to `commonTable`. */
  constructor(
    shared: Shared,
    private readonly table: Table,
    private readonly commonTable: Table,
  ) {
    this.finder = new Finder(shared, table);
  }

  answer(question: Claim | Description): number {
    const reply = (): number =>
      'address' in question ? this.numberOf(this.finder.follow(question)) : this.lookFor(question);
    return upsert(this.answers, JSON.stringify(question), () => holdingInspector(reply));
  }

  private lookFor({ place, fingerprint, isPrototype }: Description): number {
    const found = madeAt(place);
    if (found.length === 0) return NOT_HERE;
    const value = isPrototype ? ownValue(found[0], 'prototype') : found[0];
    return found.length === 1 && fingerprintOf(value) === fingerprint ? this.numberOf(value) : IN_DOUBT;
  }

  private numberOf(value: unknown): number {
    if (value === undefined) return NOT_HERE;
    const id = this.table.idOf(value) ?? this.table.values.length;
    this.table.adopt(id, value);
    return id;
  }

  identify(_encoder: Encoding, value: WeakKey): boolean {
    if (this.names.has(value)) return this.names.get(value) !== undefined;
    const claim = this.finder.claim(value);
    this.name(value, claim);
    if (!claim || typeof value !== 'object') return claim !== undefined;
    for (const [weak, way] of weakCollectionsOf(value, claim.address)) {
      if (!this.names.get(weak)) this.commonTable.weak.push(weak);
      this.name(weak, way);
    }
    return true;
  }

  private name(value: WeakKey, claim: Claim | undefined): void {
    this.names.set(value, claim && JSON.stringify([this.numberOf(value), claim]));
  }

  write(encoder: Encoding, value: unknown): boolean {
    const name = this.names.get(value as WeakKey);
    if (!name) return false;
    encoder.out.byte(Tag.INHERITED);
    encoder.out.longString(name);
    encoder.note(value);
    encoder.pass.fixed.add(value);
    return true;
  }

  read(): never {
    throw unknownTag(Tag.INHERITED);
  }
}
