// Reads the segments of a plan, in a worker.

import type { Decoder } from '../codec/decoder';
import type { DecodeOptions } from '../codec/decoding';
import type { ModuleFile } from '../codec/externals';
import { Table } from '../codec/table';
import type { Packet } from '../codec/writer';
import { builtin } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { isObject } from '../common/values';
import { agentWatch, changedSettings, replacedAgents, settingSwap } from './builtins/settings';
import { STUB_LEFT } from './builtins/stubs';
import { loadAll } from './modules/load';
import { findPlaces } from './naming/unmade';
import type { ArrowScript } from './self-contained';
import { decoderFor, encoderFor } from './transfer';

/**
 * - `load`: the files of packages that the next segment needs.
 * - `settings`: those of Node's that the caller has changed, and the default agents that it has replaced.
 * - `parts`: the function and what goes with it. `script`: the same, for a function that is only its source.
 * - `shared`: a class, symbol or package that items refer to. `settled`: a promise, whether it was fulfilled, and with what.
 * - `made`: a `make`, what stands for its value, and its number. `dispose`: a `dispose`, and that number.
 */
export type SegmentKind = 'load' | 'settings' | 'parts' | 'script' | 'shared' | 'settled' | 'made' | 'dispose';

export interface Segment {
  kind: Exclude<SegmentKind, 'script'>;
  values: unknown[];
  /** The next segment must wait for it. */
  loading?: Promise<void>;
}

/** A package may replace built-ins as it loads, so the `originals` that the plan needs are looked up before. */
export function loadSegment(files: ModuleFile[], originals: unknown[]): Packet {
  const encoder = encoderFor({ table: new Table(), role: 'item' });
  encoder.add('load');
  encoder.add(originals);
  encoder.add(JSON.stringify(files));
  return encoder.out.finish();
}

/** Nothing if all is as usual. */
export function settingsSegment(): Packet | undefined {
  const [settings, agents] = [changedSettings(), replacedAgents()];
  if (settings.length === 0 && agents.length === 0) return undefined;
  const encoder = encoderFor({ table: new Table(), role: 'item', copiesBytes: true });
  encoder.add('settings');
  for (const setting of settings) {
    try {
      encoder.add(setting);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      agents.push(setting[0].split('.')[0]);
    }
  }
  encoder.add(undefined);
  encoder.add(agents);
  return encoder.out.finish();
}

function readSettings(decoder: Decoder, table: Table): void {
  for (let setting = decoder.next(); setting; setting = decoder.next()) {
    const swap = settingSwap(...(setting as [string, unknown]));
    if (swap) table.patches.add(swap);
  }
  for (const name of decoder.next() as string[]) {
    const message =
      `The caller has set \`${name}.globalAgent\`, but it cannot be copied, so workers have it as Node does.\n` +
      'Set it there too: forkoff(items, fn, { setup: () => … }).';
    table.patches.add(agentWatch(name, () => table.onWarning?.(message, STUB_LEFT)));
  }
}

/** Reads the next segment into `table`. */
export function readSegment(
  packet: Packet,
  table: Table,
  given: Omit<DecodeOptions, 'table' | 'naming'> = {},
): Segment {
  const { relocate } = given;
  const decoder = decoderFor(packet, { ...given, table });
  const kind = decoder.next() as SegmentKind;
  if (kind === 'load') {
    decoder.next();
    const values = JSON.parse(decoder.next() as string);
    return { kind, values, loading: loadAll(values, relocate) };
  }
  if (kind === 'settings') {
    readSettings(decoder, table);
    return { kind, values: [] };
  }
  const values = decoder.next() as unknown[];
  table.extend(decoder.seen, decoder.encountered);
  if (kind === 'script') {
    const { text, url: filename, line: lineOffset, column: columnOffset } = values[0] as ArrowScript;
    const fn = builtin('vm').runInThisContext(text, { filename, lineOffset, columnOffset });
    return { kind: 'parts', values: values.with(0, fn) };
  }
  if (kind === 'made' || kind === 'dispose') {
    const holders = [...decoder.seen, ...table.cells].filter((each) => each !== values && isObject(each));
    for (const holder of holders) if (!decoder.encountered.fixed.has(holder)) findPlaces(holder as object);
  }
  if (kind === 'settled') {
    const [promise, fulfilled, value] = values;
    table.promises.get(promise)?.[fulfilled ? 'resolve' : 'reject'](value);
    table.promises.delete(promise);
  }
  return { kind, values };
}
