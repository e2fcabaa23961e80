// The `checkpoint` option: finished results are kept in a folder, and the same call made again runs only the rest.

import { partsToCapture } from '../backends/captured-program';
import type { Program } from '../backends/types';
import { listScripts } from '../capture/inspect/scripts';
import type { Plan } from '../capture/plan';
import { decoderFor, encoderFor } from '../capture/transfer';
import type { EncodeOptions } from '../codec/encoding';
import { Table } from '../codec/table';
import { sizeOf } from '../codec/writer';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { fileOf } from '../common/urls';
import { codeOf, messageOf } from '../common/values';
import { holdingInspector } from '../inspect/session';
import type { Checkpoint } from '../options/types';
import type { Outcome } from '../schedule/sink';
import { asTransferError } from '../wire/thrown';
import { ClassNames } from './class-names';
import { Marker } from './marker';
import { DIGEST_BYTES, ResultLog, type StoredResult } from './result-log';

const LOG = 'results.log';

function sha256(parts: Uint8Array[]): Buffer {
  return builtin('crypto').hash('sha256', parts.length === 1 ? parts[0] : Buffer.concat(parts), 'buffer');
}

export function unusable(error: unknown, dir: string): unknown {
  if (codeOf(error) === 'ERR_FORKOFF_OPTION') return error;
  const isFull = /^(ENOSPC|EDQUOT|EFBIG)$/.test(String(codeOf(error)));
  const way = isFull
    ? 'Free some space, and make the call again: the results so far are kept.'
    : 'Name a folder that can be written.';
  return optionError(`The \`checkpoint\` folder ${dir} cannot be used (${messageOf(error)}). ${way}`, TypeError, error);
}

export class CheckpointStore {
  private readonly names: ClassNames;
  private readonly encodeOptions: Omit<EncodeOptions, 'naming'>;
  /** The digests of the items that are being run. */
  private readonly digests = new Map<number, Buffer>();
  /** When `fn` sees the whole array, a result depends on all of it. */
  private readonly arrayDigest: Buffer[];
  private readonly log: ResultLog;
  private readonly marker: Marker;
  private isClosed = false;

  constructor(
    private readonly dir: string,
    onChange: Checkpoint['onChange'],
    private readonly program: Program,
    plan: Plan,
    private readonly unlock: () => void,
  ) {
    const [parts, { settings }] = [partsToCapture(program), program];
    const logFile = builtin('path').join(dir, LOG);
    const reset = (): void => (this.log ? this.log.clear() : builtin('fs').rmSync(logFile, { force: true }));
    try {
      this.marker = new Marker({ dir, onChange, reset }, program, plan, builtin('fs').existsSync(logFile));
      this.log = new ResultLog(logFile);
    } catch (error) {
      throw unusable(error, dir);
    }
    program.onFiles = (files) => this.marker.meetFiles(files);
    const file = settings.module && fileOf(settings.module.url);
    const exported = file ? (): unknown[] => Object.values(require(file)) : undefined;
    this.names = new ClassNames(
      plan.table,
      () => plan.packageRoots,
      exported,
      (name, maker) => this.marker.meetClass(name, maker),
    );
    const table = new Table();
    table.weak.push(...plan.table.weak);
    this.encodeOptions = { table, role: 'result', names: this.names.known, dataOnly: true };
    try {
      this.arrayDigest = settings.call === 'map' && parts[2] !== undefined ? [this.digest(parts[2], -1, [])] : [];
    } catch (error) {
      this.log.close();
      throw error;
    }
  }

  private digest(item: unknown, index: number, more: Buffer[]): Buffer {
    const encoder = encoderFor({ ...this.encodeOptions, role: 'item', names: this.names.learning, dataOnly: false });
    try {
      encoder.add(item);
    } catch (error) {
      const refusal = asTransferError(error, index < 0 ? 'items' : 'item', index);
      if (error instanceof Refusal)
        (refusal as Error).message += ' A `checkpoint` knows an item by all that it holds at the call.';
      throw refusal;
    }
    const { body, blobs } = encoder.out.finish();
    return sha256([body, ...blobs, ...more]).subarray(0, DIGEST_BYTES);
  }

  /** The stored result of this very item at this index. */
  find(item: unknown, index: number): { value: unknown; bytes: number } | undefined {
    const digest = this.digest(item, index, this.arrayDigest);
    const packet = this.log.find(index, digest);
    try {
      const found = packet && { value: decoderFor(packet, this.encodeOptions).next(), bytes: sizeOf(packet) };
      if (found) this.marker.reuse();
      if (found) return found;
    } catch {
      // A result that cannot be rebuilt, as when its class is gone, is made again.
    }
    this.digests.set(index, digest);
    return undefined;
  }

  record({ start, items, values, failure }: Outcome): void {
    const results: StoredResult[] = [];
    let refusal: { error: unknown } | undefined;
    for (let at = 0, index = start; at < items.length; at++, index++) {
      const digest = this.digests.get(index);
      this.digests.delete(index);
      if (failure || !digest) continue;
      try {
        const encoder = encoderFor(this.encodeOptions);
        encoder.add(values?.[at]);
        results.push({ index, digest, packet: encoder.out.finish() });
      } catch (error) {
        refusal ??= { error: asTransferError(error, 'result', index) };
      }
    }
    if (results.length > 0 && !this.isClosed) this.append(results);
    if (refusal) throw refusal.error;
  }

  private append(results: StoredResult[]): void {
    const { plan, settings } = this.program;
    if (!plan && settings.module && !this.log.hasGrown) this.marker.meetFiles(filesOfCaller());
    try {
      this.marker.save(this.log.hasOld);
      this.log.append(results);
    } catch (error) {
      throw unusable(error, this.dir);
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.log.close();
    this.unlock();
  }
}

/** Inline, nothing tells which of the caller's modules a `{ module }` has imported. */
function filesOfCaller(): string[] {
  const scripts = holdingInspector(listScripts).flatMap(({ file, isModule }) => (file && isModule ? file : []));
  return [...scripts, ...Object.keys(require.cache)].filter((file) => !file.startsWith(__dirname));
}
