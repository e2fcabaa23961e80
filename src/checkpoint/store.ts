// The `checkpoint` option: finished results are kept in a folder, and the same call made again runs only the rest.

import type { Program } from '../backends/types';
import type { Policy } from '../capture/codec/encoding';
import { Table } from '../capture/codec/table';
import { Plan } from '../capture/plan';
import { decoderFor, encoderFor } from '../capture/transfer';
import { optionError } from '../common/errors';
import { readMarker, unlessMissing, writeWhole } from '../common/files';
import { builtin } from '../common/lazy';
import { fileOf } from '../common/urls';
import { codeOf, isObject, messageOf, sourceOf } from '../common/values';
import { pathOf } from '../options/resolve';
import type { Checkpoint } from '../options/types';
import type { Outcome } from '../schedule/job';
import { asTransferError } from '../wire/thrown';
import { ClassNames } from './class-names';
import { DIGEST_BYTES, ResultLog, type StoredResult } from './result-log';

const FORMAT = 1;
const MARKER = 'checkpoint.json';
const LOG = 'results.log';

interface Marker {
  /** A hash of the sources of `fn` and of the user's functions that it reaches. */
  fn: string;
  returns: string;
}

function sha256(parts: Uint8Array[]): Buffer {
  return builtin('crypto').hash('sha256', parts.length === 1 ? parts[0] : Buffer.concat(parts), 'buffer');
}

/** Captured values are left out on purpose: a start time must not block a resume. */
function codeHash({ parts: [fn], settings: { module } }: Program, plan: Plan): string {
  const file = module && fileOf(module.url);
  const sources = [...new Set(plan.sources)].sort();
  if (module)
    sources.push(module.export, (file && unlessMissing(() => builtin('fs').readFileSync(file, 'utf8'))) ?? module.url);
  if (typeof fn === 'function') sources.push(sourceOf(fn), sourceOf(fn).includes('[native code]') ? fn.name : '');
  return sha256([Buffer.from(JSON.stringify(sources.map((source) => source.replaceAll('\r\n', '\n'))))]).toString(
    'hex',
  );
}

function prepare(dir: string, wanted: Marker, onChange: Checkpoint['onChange']): void {
  const { existsSync, mkdirSync, rmSync } = builtin('fs');
  const [markerFile, logFile] = [MARKER, LOG].map((name) => builtin('path').join(dir, name));
  const found = readMarker<Marker>(markerFile, FORMAT);
  if (!found && existsSync(logFile)) throw optionError(`${logFile} is not part of a checkpoint. Use another folder.`);
  if (found?.fn === wanted.fn && found.returns === wanted.returns) return;
  if (found && onChange === 'reset') rmSync(logFile, { force: true });
  else if (found && (onChange !== 'keep' || found.returns !== wanted.returns)) {
    const isOtherCall = found.returns !== wanted.returns;
    throw optionError(
      `The checkpoint in ${dir} was made by ${isOtherCall ? 'another kind of call' : 'a different fn'}, so its results may be stale.\n` +
        "To start afresh, delete the folder, or pass { checkpoint: { dir, onChange: 'reset' } }." +
        (isOtherCall ? '' : " To keep the results, pass onChange: 'keep'."),
    );
  }
  mkdirSync(dir, { recursive: true });
  writeWhole(markerFile, `${JSON.stringify({ format: FORMAT, ...wanted })}\n`, dir);
}

export class CheckpointStore {
  private readonly names: ClassNames;
  private readonly policy: Policy;
  /** The digests of the items that are being run. */
  private readonly digests = new Map<number, Buffer>();
  /** When `fn` sees the whole array, a result depends on all of it. */
  private readonly arrayDigest: Buffer[];
  private isClosed = false;

  constructor(
    private readonly log: ResultLog,
    { parts: [, , array], settings }: Program,
    plan: Plan,
  ) {
    const file = settings.module && fileOf(settings.module.url);
    this.names = new ClassNames(plan.table, file ? () => Object.values(require(file)) : undefined);
    const table = new Table();
    table.weak.push(...plan.table.weak);
    this.policy = { table, role: 'result', names: this.names.known, dataOnly: true };
    this.arrayDigest = settings.call === 'map' && array !== undefined ? [this.digest(array, -1, [])] : [];
  }

  private digest(item: unknown, index: number, more: Buffer[]): Buffer {
    const encoder = encoderFor({ ...this.policy, role: 'item', names: this.names.learning, dataOnly: false });
    try {
      encoder.add(item);
    } catch (error) {
      throw asTransferError(error, 'item', index);
    }
    const { body, blobs } = encoder.out.finish();
    return sha256([body, ...blobs, ...more]).subarray(0, DIGEST_BYTES);
  }

  /** The stored result of this very item at this index. */
  find(item: unknown, index: number): { value: unknown } | undefined {
    const digest = this.digest(item, index, this.arrayDigest);
    const packet = this.log.find(index, digest);
    try {
      if (packet) return { value: decoderFor(packet, this.policy).next() };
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
        const encoder = encoderFor(this.policy);
        encoder.add(values?.[at]);
        results.push({ index, digest, packet: encoder.out.finish() });
      } catch (error) {
        refusal ??= { error: asTransferError(error, 'result', index) };
      }
    }
    if (results.length > 0 && !this.isClosed) this.log.append(results);
    if (refusal) throw refusal.error;
  }

  close(): void {
    if (!this.isClosed) this.log.close();
    this.isClosed = true;
  }
}

export function openCheckpoint(option: string | URL | Checkpoint, program: Program): CheckpointStore {
  const { dir: given, onChange }: Checkpoint = isObject(option) && 'dir' in option ? option : { dir: option };
  const dir = pathOf(given);
  const plan =
    program.plan ??
    new Plan(
      program.parts.map((part) => ['fn', part]),
      {},
    );
  let log: ResultLog;
  try {
    prepare(dir, { fn: codeHash(program, plan), returns: program.settings.returns }, onChange);
    log = new ResultLog(builtin('path').join(dir, LOG));
  } catch (error) {
    if (codeOf(error) === 'ERR_FORKOFF_OPTION') throw error;
    throw optionError(
      `The \`checkpoint\` folder cannot be used (${messageOf(error)}). Name a folder that can be written.`,
      TypeError,
      error,
    );
  }
  try {
    return new CheckpointStore(log, program, plan);
  } catch (error) {
    log.close();
    throw error;
  }
}
