// A plan is a captured closure, as the caller holds it: a first segment, and later ones for the classes that
// items bring along and the promises that settle. Every worker of the call reads the same segments in order.

import { warnOnce } from '../common/debug';
import { builtin } from '../common/lazy';
import { sourceOf } from '../common/values';
import type { ClosureWriter } from './closure/closure-writer';
import { warnOfLostWrites } from './closure/lost-writes';
import { type Script, selfContained } from './closure/self-contained';
import type { Encoder } from './codec/encoder';
import type { Policy } from './codec/encoding';
import { Table } from './codec/table';
import type { Packet } from './codec/writer';
import { holdingInspector } from './inspect/session';
import type { Relocate } from './modules/address';
import { Refusal } from './refusal';
import { decoderFor, encoderFor } from './transfer';

export interface PlanOptions extends Pick<Policy, 'importOwn' | 'sharesMemory' | 'thisArg' | 'roots'> {
  /** The functions that get a warning if they write to what they captured. */
  warnsFor?: unknown[];
  warns?: boolean;
}

export class Plan {
  readonly table = new Table();
  readonly segments: Packet[] = [];
  /** The sources of the user's own functions in the first segment. */
  readonly sources: string[];
  /** Called when a captured promise has settled, and workers need the new segment. */
  readonly watchers = new Map<object, () => void>();

  /** `parts` are labelled for error messages. Throws a `CaptureError` if one of them cannot be copied. */
  constructor(
    parts: [label: string, value: unknown][],
    private readonly options: PlanOptions,
  ) {
    const values = parts.map(([, value]) => value);
    const script = values.slice(1).every((value) => value === undefined) ? selfContained(values[0]) : undefined;
    if (script) {
      this.append([script, ...values.slice(1)]);
      this.sources = [sourceOf(values[0] as object)];
      return;
    }
    try {
      const { code } = holdingInspector(() => this.append(values, options.roots)).pass;
      const records = (code as ClosureWriter | undefined)?.records ?? [];
      this.sources = records.flatMap(({ isOwn, facts }) => (isOwn ? facts.source : []));
      const watched = new Set(options.warnsFor);
      for (const record of records) if (watched.has(record.fn)) warnOfLostWrites(record);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      throw error.toCaptureError(parts[error.shift()][0]);
    }
  }

  private append(values: unknown[], roots?: unknown[]): Encoder {
    const encoder = encoderFor({
      ...this.options,
      table: this.table,
      role: 'plan',
      trustsTable: true,
      copiesBytes: true,
      roots,
    });
    encoder.add(values);
    const { body, blobs } = encoder.out.finish();
    this.segments.push({ body: new Uint8Array(body), blobs });
    this.table.extend(encoder.seen.keys(), encoder.pass, encoder.seen);
    for (const warning of this.options.warns ? encoder.pass.warnings : []) warnOnce(...warning);
    for (const promise of encoder.pass.promises) {
      Promise.prototype.then.call(
        promise,
        (value) => this.settle(promise, true, value),
        (reason) => this.settle(promise, false, reason),
      );
    }
    return encoder;
  }

  private settle(promise: Promise<unknown>, fulfilled: boolean, value: unknown): void {
    try {
      this.append([promise, fulfilled, value]);
    } catch (error) {
      if (error instanceof Refusal) error.shift();
      this.append([
        promise,
        false,
        error instanceof Refusal ? error.toCaptureError("A captured promise's value") : error,
      ]);
    }
    for (const watcher of this.watchers.values()) watcher();
  }

  /** An encoder for items. `trustsTable` says that the plan's objects have not changed since the call was made. */
  encoder(trustsTable: boolean, copiesBytes = false): Encoder {
    const { table, promote } = this;
    const { importOwn, sharesMemory, thisArg } = this.options;
    return encoderFor({ table, role: 'item', trustsTable, copiesBytes, promote, importOwn, sharesMemory, thisArg });
  }

  private readonly promote = (value: unknown): void => {
    try {
      this.append([value]);
    } catch (error) {
      if (error instanceof Refusal) error.shift();
      throw error;
    }
  };
}

/** Reads a plan's next segment into `table`, and gives its values. */
export function readSegment(packet: Packet, table: Table, relocate?: Relocate): unknown[] {
  const decoder = decoderFor(packet, { table, relocate });
  const values = decoder.next() as unknown[];
  const [first, fulfilled, value] = values;
  const waiting = table.values.length > 0 && values.length === 3 ? table.promises.get(first) : undefined;
  const script = table.values.length === 0 && typeof first === 'object' ? (first as Script) : undefined;
  table.extend(decoder.seen, decoder.met);
  if (script) {
    const { text, url: filename, line: lineOffset, column: columnOffset } = script;
    return values.with(0, builtin('vm').runInThisContext(text, { filename, lineOffset, columnOffset }));
  }
  if (waiting) {
    table.promises.delete(first);
    if (fulfilled) waiting.resolve(value);
    else waiting.reject(value);
  }
  return values;
}
