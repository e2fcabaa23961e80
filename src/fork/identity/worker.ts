// A forked worker's side of identifying values. It asks the caller once for each, and then writes its number.

import type { Decoding } from '../../codec/decoding';
import type { Encoding } from '../../codec/encoding';
import { callersNumbers } from '../../codec/live-values';
import type { Table } from '../../codec/table';
import { Refusal } from '../../common/refusal';
import { isObject, ownValue, sourceOf } from '../../common/values';
import { constructorOf } from '../../objects/prototypes';
import type { Identities } from '../names/naming';
import type { Shared } from '../names/shared';
import { type Description, NOT_HERE } from './caller';
import { type Claim, Finder, hasAddress, weakCollectionsOf } from './finder';
import { fingerprintOf, functionOf, madeAt, placeOf } from './signature';

function isClass(fn: object): boolean {
  const prototype = ownValue(fn, 'prototype');
  return sourceOf(fn).startsWith('class') || (isObject(prototype) && Reflect.ownKeys(prototype).length > 1);
}

export class WorkerIdentities implements Identities {
  private readonly finder: Finder;
  /** Those that are copied, or that capture names. */
  private readonly unnamed = new WeakSet<WeakKey>();

  constructor(
    shared: Shared,
    private readonly table: Table,
    private readonly ask: (question: Claim | Description) => number,
  ) {
    this.finder = new Finder(shared, table);
  }

  identify(encoder: Encoding, value: WeakKey): boolean {
    if (this.unnamed.has(value) || callersNumbers.has(value)) return false;
    const claim = this.finder.claim(value, encoder.options.batchIds);
    const found = claim ? this.ask(claim) : NOT_HERE;
    const id = found < 0 ? this.askByPlace(encoder, value) : found;
    if (id < 0) this.unnamed.add(value);
    else this.adopt(id, value);
    return id >= 0;
  }

  /** A copy of a function will do. A copy of a class will do only if the caller has nothing that it could be. */
  private askByPlace(encoder: Encoding, value: WeakKey): number {
    const fn = functionOf(value);
    if (!fn || (fn === value && !isClass(fn)) || callersNumbers.has(fn) || hasAddress(encoder, fn)) return NOT_HERE;
    const place = placeOf(fn);
    const id = this.ask({ place, fingerprint: fingerprintOf(value), isPrototype: fn !== value });
    if (id === NOT_HERE || (id >= 0 && madeAt(place).length === 1)) return id;
    const name = String(ownValue(constructorOf(value as object) ?? fn, 'name') || 'a class with no name');
    throw new Refusal(
      `${name}, which cannot be told for certain from another class that the same code has made`,
      'Make the class before the call and keep it in a constant that fn uses, or return plain data.',
    );
  }

  private adopt(id: number, value: WeakKey): void {
    this.table.adopt(id, value);
    if (typeof value !== 'object' || !constructorOf(value)) return;
    for (const [weak, claim] of weakCollectionsOf(value, ['table', [String(id)]])) {
      const weakId = this.table.weak.includes(weak) ? NOT_HERE : this.ask(claim);
      if (weakId < 0) continue;
      this.table.adopt(weakId, weak);
      this.table.weak.push(weak);
    }
  }

  write(): boolean {
    return false;
  }

  read(decoder: Decoding): unknown {
    const [id, claim] = JSON.parse(decoder.input.longString()) as [number, Claim];
    const value = this.table.values[id] ?? this.finder.follow(claim);
    if (value === undefined)
      throw new Refusal(
        'a class or a function that the caller has made or moved since the call',
        'Make it before the call and keep it in a constant, or send plain data.',
      );
    if (this.table.values[id] === undefined) this.adopt(id, value as WeakKey);
    return decoder.note(decoder.fix(value));
  }
}
