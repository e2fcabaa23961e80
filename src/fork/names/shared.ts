// What the caller and its forked workers both have, and can name with no search.

import type { Layout } from '../../codec/classes';
import { Table } from '../../codec/table';
import { context } from '../../common/context';
import { CaptureError, LimitError, TimeoutError, TransferError, WorkerDiedError } from '../../common/errors';
import { once } from '../../common/lazy';
import type { PlanParts } from '../../wire/settings';
import { bufferOf } from '../../writes/bytes/changes';

/** By prototype, the kinds of plain data: the language's, `Buffer`, and the errors that forkoff raises in a worker. */
export const plainLayouts = once((): Map<unknown, Layout> => {
  const makers: object[] = [
    ...[Object, Array, Map, Set, Date, RegExp, ArrayBuffer, DataView, Buffer],
    ...[Int8Array, Int16Array, Int32Array, BigInt64Array, Float32Array, Float64Array],
    ...[Uint8Array, Uint8ClampedArray, Uint16Array, Uint32Array, BigUint64Array],
    ...[Error, AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError],
    ...[CaptureError, LimitError, TimeoutError, TransferError, WorkerDiedError],
  ];
  const layoutOf = (base: object): Layout => ({ base, isPlain: base === Object.prototype, privateClasses: [] });
  return new Map(makers.map((maker) => Reflect.get(maker, 'prototype')).map((base) => [base, layoutOf(base)]));
});

/** It is made before the fork, so it is the same on both sides. */
export class Shared {
  readonly callerFunctions = [...(context.inCallerList ?? [])].flatMap((reference) => reference.deref() ?? []);
  readonly listedMemory: Set<unknown> | undefined;
  private readonly values: unknown[];

  constructor(
    readonly parts: PlanParts,
    readonly items: readonly unknown[] = [],
  ) {
    this.listedMemory = parts[6] && new Set(parts[6].map(bufferOf));
    this.values = [
      ...this.callerFunctions,
      ...plainLayouts().keys(),
      ...(this.listedMemory ?? []),
      globalThis,
      process,
      process.env,
    ];
  }

  newTable(): Table {
    const table = new Table();
    for (const [id, value] of this.values.entries()) table.adopt(id, value);
    return table;
  }
}
