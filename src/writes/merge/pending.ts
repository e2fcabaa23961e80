// `(x) => rows.push(x)` returns a length that depends on other items. That is a read only if something uses it.

import { isThenable } from '../../common/values';
import * as Op from './ops';

/** Numbers the values of all items, so that code can tell with one look whether a call has left any. */
export const serial = { last: 0 };

interface Value {
  number: number;
  value: unknown;
  /** Logs the read. */
  read(): void;
  /** Where the write is in the item's list, while the value is still that write's own. */
  at: number | undefined;
}

function holds(whole: unknown, { value }: Value): boolean {
  return Object.is(whole, value) || (Array.isArray(whole) && whole.includes(value));
}

export class Pending {
  private values: Value[] = [];

  add(use: number, value: unknown, at: number | undefined, read: () => void): void {
    if (use === Op.USED) read();
    else if (use === Op.TAIL) this.values.push({ number: ++serial.last, value, at, read });
  }

  /** A call has given `result`. The values after number `last` came up inside it. */
  settle(use: number, last: number, result: unknown): void {
    const mark = this.values.findLastIndex(({ number }) => number <= last) + 1;
    if (this.values.length <= mark) return;
    if (use === Op.TAIL && result !== undefined) {
      const passed = isThenable(result) ? [] : this.values.slice(mark).filter(({ value }) => !Object.is(value, result));
      for (const each of passed) Object.assign(each, { value: result, at: undefined });
      return;
    }
    for (const { read } of this.values.splice(mark)) if (use === Op.USED && result !== undefined) read();
  }

  /** Other branches of the item have run meanwhile, so only the value tells. */
  awaited(use: number, result: unknown): void {
    if (this.values.length === 0 || use === Op.TAIL) return;
    for (const each of use === Op.USED ? this.values : []) if (holds(result, each)) each.read();
    this.values = this.values.filter((each) => !holds(result, each));
  }

  /** Gives the position of the write whose value is the item's result, which the caller can put right. */
  end(result: unknown, mayGive: boolean): number | undefined {
    const last = this.values.at(-1);
    const given = mayGive && last?.at !== undefined && Object.is(last.value, result) ? last : undefined;
    for (const each of given ? [] : this.values) if (holds(result, each)) each.read();
    return given?.at;
  }
}
