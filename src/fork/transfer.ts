// How values cross between the caller and its forked workers.

import type { Transfer } from '../backends/types';
import { Encoder } from '../codec/encoder';
import type { Table } from '../codec/table';
import type { Packet } from '../codec/writer';
import { once } from '../common/lazy';
import { noop } from '../common/values';
import { jsonOf } from '../wire/frame';
import type { PlanParts } from '../wire/settings';
import { CallerIdentities } from './identity/caller';
import { ForkNaming } from './names/naming';
import { Shared } from './names/shared';

export class ForkTransfer implements Transfer {
  readonly segments = [];
  readonly disposes = false;
  readonly shared: Shared;
  /** It grows as workers ask for numbers. */
  readonly table: Table;
  /** What every worker has a number for. */
  private readonly commonTable: Table;
  private readonly identities = once(() => new CallerIdentities(this.shared, this.table, this.commonTable));
  readonly naming = new ForkNaming(this.identities);

  constructor(
    parts: PlanParts,
    readonly items: readonly unknown[] | undefined,
  ) {
    this.shared = new Shared(parts, items);
    [this.table, this.commonTable] = [this.shared.newTable(), this.shared.newTable()];
  }

  encoder(_trustsTable: boolean, copiesBytes = false, numbersLive = false): Encoder {
    const { naming, commonTable: table } = this;
    return new Encoder({
      naming,
      table,
      role: 'item',
      copiesBytes,
      numbersLive,
      listedMemory: this.shared.listedMemory,
      importOwn: true,
      isWorthKeeping: () => false,
    });
  }

  identify(question: Packet): number {
    return this.identities().answer(jsonOf(question));
  }

  watch(): () => void {
    return noop;
  }
}
