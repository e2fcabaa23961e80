// Runs the items of one batch, one after another, until they are done or its time is up.

import { BatchObjectIds } from '../codec/batch-object-ids';
import { Encoder } from '../codec/encoder';
import type { EncodeOptions } from '../codec/encoding';
import type { Closure } from '../codec/table';
import type { Packet } from '../codec/writer';
import { nextTurn, now, type Timer, timers } from '../common/clock';
import { TransferError } from '../common/errors';
import { withCalls } from '../common/in-caller';
import type { Invoke } from '../common/invoke';
import { builtin } from '../common/lazy';
import { asSmallInteger, codeOf, isObject, messageOf } from '../common/values';
import { wantedOf } from '../common/wanted';
import { fileFrame } from '../wire/file';
import * as Wire from '../wire/frame';
import { asLogError, asTransferError, encodeThrown } from '../wire/thrown';
import type { ByteFinder } from '../writes/bytes/finder';
import { asAtSnapshot } from '../writes/merge/tracker';
import type { ItemLog, JobWrites } from '../writes/worker';
import { ItemScope } from './item-scope';
import type { ChildJob } from './job';
import type { Link } from './link';
import { drainOutput, isOutputPending } from './output';

/** Well under what a socket holds, so that the worker goes on while the caller decodes. */
const FLUSH_BYTES = 96 * 1024;

function isSpent(memoryMb: number): boolean {
  const bytes = builtin('worker_threads').isMainThread ? process.memoryUsage.rss() : threadMemory();
  return bytes > memoryMb * 2 ** 20;
}

function threadMemory(): number {
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

export interface Host {
  link: Link;
  readonly pipeOutput: { catchUp(): void } | undefined;
  /** Whether the job seems to have left work behind, of which the caller has not been told. */
  seemsDirty(job: ChildJob): boolean;
  /** Flags for a batch's last frame. */
  finalFlags(job: ChildJob): number;
  /** Told when a batch starts and stops waiting for an item's promise. */
  waiting(job: ChildJob, change: 1 | -1): void;
  /** Whether an item of the job could be ended while another runs. */
  needsScope(job: ChildJob): boolean;
}

export class Batch {
  private items: unknown[] = [];
  /** How many items have been started, and how many of those reported. */
  private at = 0;
  private reported = 0;
  private end: number;
  private encodeOptions: EncodeOptions;
  private encoder: Encoder | undefined;
  private finished = 0;
  private since = 0;
  private clock = 0;
  private deadline = 0;
  private copyingMs = 0;
  private flags = 0;
  private thrown: { error: unknown; log?: unknown[] } | undefined;
  private log: ItemLog | undefined;
  private endWatch: (() => number) | undefined;
  private timer: Timer | undefined;
  private itemScope: ItemScope | undefined;
  /** Whether its item's promise is awaited. */
  private isWaiting = false;

  constructor(
    readonly job: ChildJob,
    readonly order: Wire.Frame,
    private readonly host: Host,
  ) {
    this.end = order.count;
    // A cluster may lose a result on the way, and a file may fail to be written.
    const isInOrder = job.settings.projectRoot === undefined && job.settings.folder === undefined;
    this.encodeOptions = { ...job.encodeOptions, sentCode: isInOrder ? job.sentCode : undefined };
  }

  async run(): Promise<void> {
    const { job, order } = this;
    this.since = now();
    this.clock = this.since;
    job.focus();
    job.running++;
    if (this.end > 0 && this.decodeItems() && !job.halted) {
      if (job.settings.timeout !== undefined) this.send(Wire.STARTED);
      this.clock = now();
      this.copyingMs = this.clock - this.since;
      this.deadline = this.clock + order.ms;
    } else this.end = 0;
    const dropSignals = job.calls?.takeSignals();
    while (this.at < this.end) {
      const promise = this.runWhileSynchronous();
      if (promise) await this.settle(promise);
      if (this.at === this.end) break;
      if (!this.mustFlush()) continue;
      if (order.flags & Wire.SUSPECT) await nextTurn();
      if (isOutputPending()) await drainOutput();
      this.passExitCode();
      this.flush(0);
    }
    timers.clearTimeout(this.timer);
    dropSignals?.();
    if (this.at > 0) job.calls?.batches.delete(this.index);
    // An unhandled rejection surfaces only after this turn, and belongs to this batch.
    await nextTurn();
    // A handle that the last item closed is listed until the end of that turn.
    if (this.host.seemsDirty(job)) await nextTurn();
    const settling = job.inherited?.settle();
    if (settling) await settling;
    if (isOutputPending()) await drainOutput();
    // The caller may exit as soon as it has the results.
    this.host.pipeOutput?.catchUp();
    this.passExitCode();
    this.flags |= this.endWatch?.() ?? 0;
    if (job.idling?.wasIdle()) this.flags |= Wire.IDLING;
    this.flush(Wire.FINAL | this.flags | this.host.finalFlags(job));
    job.running--;
  }

  /** The index of the item that was started last. */
  get index(): number {
    return this.order.index + this.at - 1;
  }

  /** Starts no more items, and ends the one that waits. `onWake` must keep that from going on. */
  stop(onWake: () => void): void {
    this.end = this.at;
    if (!this.isWaiting) return;
    if (this.itemScope) this.itemScope.abort(onWake);
    else onWake();
    this.isWaiting = false;
    this.host.waiting(this.job, -1);
  }

  /** A forked function's code is its own process's, and the command's says whether its tasks were done. */
  private passExitCode(): void {
    const { job, order } = this;
    if (process.exitCode === undefined || job.settings.call === 'fork' || job.settings.call === 'perform') return;
    const fields = { job: job.id, index: order.index + this.at, ms: Number(process.exitCode) };
    this.host.link.send(Wire.frameOf(Wire.EXIT_CODE, fields));
    process.exitCode = undefined;
  }

  private decodeItems(): boolean {
    const { index, count, flags } = this.order;
    if (this.job.inherited && flags & Wire.BY_POSITION) {
      this.items = this.job.inherited.items.slice(index, index + count);
      if (this.items.some(isObject))
        this.encodeOptions = { ...this.encodeOptions, batchIds: BatchObjectIds.ofItems(this.items, index) };
      return true;
    }
    try {
      const decoder = this.job.decoderFor(this.order);
      this.items = decoder.next() as unknown[];
      // Arguments that could have changed while their task was queued come encoded.
      if (this.job.settings.call === 'spread' && decoder.seen.length > 1)
        this.items = this.items.map((item) =>
          isObject(item) && !Array.isArray(item) ? this.job.decode(item as Packet) : item,
        );
      if (decoder.seen.length > 1 && this.job.settings.call === 'map')
        this.encodeOptions = {
          ...this.encodeOptions,
          batchIds: new BatchObjectIds(decoder.seen, decoder.encountered.fixed),
        };
      this.watchWrites(decoder.encountered.closures);
      return true;
    } catch (error) {
      // The faulty item is unknown, so they are handed back, to come again one by one.
      if (this.order.count === 1) this.thrown = { error: asTransferError(error, 'item', this.order.index) };
      return false;
    }
  }

  private watchWrites(closures: Closure[]): void {
    const writes = this.job.writesWith(closures);
    if (!writes) return;
    const returned = new Set();
    const end = writes.beginBatch(this.items, closures);
    this.encodeOptions = { ...this.encodeOptions, returned, ...writes.encodeOptions };
    this.endWatch = () => {
      end(returned);
      this.job.reportParts(this.order.batch, this.encodeOptions.batchIds);
      return writes.isUnchecked ? Wire.UNCHECKED : 0;
    };
  }

  /** With `writes: 'merge'`, each item is run with a log of its own. */
  private invoker(): Invoke {
    const { job, encodeOptions } = this;
    const plain = job.invoke as Invoke;
    const calling = (item: unknown, index: number): unknown => {
      if (index > this.order.index) job.calls?.batches.delete(index - 1);
      job.calls?.batches.set(index, { id: asSmallInteger(this.order.batch), batchIds: encodeOptions.batchIds });
      return withCalls(index, () => plain(item, index));
    };
    const bare = job.calls?.hasFunctions ? calling : plain;
    const scoped = (item: unknown, index: number): unknown => {
      this.itemScope = new ItemScope();
      return this.itemScope.run(() => bare(item, index));
    };
    const invoke = this.host.needsScope(job) ? scoped : bare;
    const { writes, returns, concurrency, sharesWorker = false } = job.settings;
    if (!writes?.merges) return invoke;
    return (item, index) => {
      this.log = (job.writesWith([]) as JobWrites).open(
        index,
        encodeOptions.batchIds,
        returns,
        concurrency !== 1 || sharesWorker,
      );
      return this.log.run(() => invoke(item, index));
    };
  }

  /** The hot loop. Gives the first promise that an item returns. */
  private runWhileSynchronous(): PromiseLike<unknown> | undefined {
    const { items, order } = this;
    const [invoke, first] = [this.invoker(), asSmallInteger(order.index)];
    do {
      const at = this.at++;
      try {
        const value = invoke(items[at], first + at);
        const mayBePromise = (typeof value === 'object' && value !== null) || typeof value === 'function';
        if (mayBePromise && typeof (value as PromiseLike<unknown>).then === 'function')
          return value as PromiseLike<unknown>;
        this.succeed(value);
      } catch (error) {
        this.fail(error);
      }
    } while (this.at < this.end && !this.mustFlush());
    return undefined;
  }

  private async settle(promise: PromiseLike<unknown>): Promise<void> {
    if (this.at < this.end) this.timer ??= timers.setTimeout(() => this.handBack(), this.order.ms).unref();
    this.host.waiting(this.job, 1);
    this.job.idling?.waiting(1);
    this.isWaiting = true;
    try {
      this.succeed(await promise);
    } catch (error) {
      this.fail(error);
    }
    this.job.idling?.waiting(-1);
    if (this.isWaiting) this.host.waiting(this.job, -1);
    this.isWaiting = false;
    if (this.job.halted) this.end = this.at;
  }

  /** Gives up the items behind one that is still waiting, so that another worker can take them. */
  private handBack(): void {
    if (this.at === this.end) return;
    this.end = this.at;
    this.flush(0);
    this.send(Wire.RETURNED);
  }

  private succeed(value: unknown): void {
    const { returns, timed } = this.job.settings;
    const before = this.clock;
    this.tick();
    const { log } = this;
    this.log = undefined;
    if (returns !== 'nothing' || timed || log) {
      this.encoder ??= new Encoder(this.encodeOptions);
      try {
        if (log) this.encoder.addList(log.close(value));
        else this.encoder.add(wantedOf(value, returns));
      } catch (error) {
        const index = this.order.index + this.at - 1;
        throw log ? asLogError(error, index) : asTransferError(error, 'result', index);
      }
      if (timed) this.encoder.add(this.clock - before);
      if (typeof value === 'object') this.copyingMs += now() - this.clock;
    }
    this.finished++;
  }

  private fail(error: unknown): void {
    const before = this.clock;
    const log = this.log?.close(undefined, true);
    this.log = undefined;
    this.flush(0);
    this.since = before;
    this.tick();
    this.thrown = { error: this.job.table.causes.reduce((found, cause) => cause(found) ?? found, error), log };
    if (!this.job.settings.continues) this.end = this.at;
  }

  private tick(): void {
    this.clock = now();
    const { memoryMb } = this.job.settings;
    if (memoryMb !== undefined && isSpent(memoryMb)) this.flags = Wire.OVER_MEMORY;
    if (this.clock > this.deadline || this.flags !== 0) this.end = this.at;
  }

  private mustFlush(): boolean {
    if (this.order.flags & Wire.CAREFUL || this.thrown) return true;
    if (this.job.bytes && this.job.settings.comparesEach) return true;
    // A blob is the user's own buffer, which the next item may reuse.
    return this.encoder !== undefined && (this.encoder.out.size > FLUSH_BYTES || this.encoder.out.blobs.length > 0);
  }

  /** Reports the items that have ended since the last report. */
  flush(flags: number): void {
    const { job, thrown, finished: count } = this;
    if (!thrown && count === 0 && flags === 0) return;
    if (job.settings.reportsFiles && count > 0) job.reportFiles();
    const index = this.order.index + this.reported;
    const fields = { job: job.id, batch: this.order.batch, count, index, flags, ms: now() - this.since };
    const packet = thrown
      ? encodeThrown(thrown.error, index, this.encodeOptions, thrown.log)
      : this.encoder?.out.finish();
    if (this.encoder) job.sentCode.confirm(this.encoder.keptCode);
    this.thrown = undefined;
    this.encoder = undefined;
    this.finished = 0;
    this.reported += thrown ? 1 : count;
    if (this.copyingMs > 1) this.host.link.send(Wire.frameOf(Wire.COPYING, { job: job.id, ms: this.copyingMs }));
    this.copyingMs = 0;
    if (job.bytes && (thrown || count > 0)) this.sendBytes(job.bytes, fields);
    const frame = Wire.frameOf(thrown ? Wire.FAILURE : Wire.VALUES, fields, packet);
    if (thrown || !packet || job.settings.folder === undefined) this.host.link.send(frame);
    else this.sendByFile(job.settings.folder, frame);
    this.since = now();
    if (job.settings.timed) this.clock = this.since;
  }

  /** What a rewritten item has written to them comes back in its own log. */
  private sendBytes(bytes: ByteFinder, fields: Partial<Wire.Frame>): void {
    const send = (changes: Packet): unknown => this.host.link.send(Wire.frameOf(Wire.CHANGED_BYTES, fields, changes));
    const take = (): void => bytes.take(this.job.running > 1 || this.isWaiting, send);
    if (this.job.settings.writes?.merges) asAtSnapshot(take);
    else take();
  }

  private sendByFile(folder: string, frame: Wire.Frame): void {
    try {
      this.host.link.send(fileFrame(folder, frame));
    } catch (cause) {
      // A cleaner has removed the folder. To make it again would race with the caller, which removes it at the end.
      if (codeOf(cause) === 'ENOENT') return void this.host.link.send(frame);
      for (let at = 0; at < frame.count; at++) {
        const index = frame.index + at;
        const message = `The result of item ${index} cannot be written to ${folder} (${messageOf(cause)}).\nFree some space, set \`tmpdir\`, or use { strategy: 'pipe' }.`;
        const packet = encodeThrown(
          new TransferError(message, index, 'result', { cause }),
          index,
          this.job.encodeOptions,
        );
        this.host.link.send(Wire.frameOf(Wire.FAILURE, { ...frame, index, flags: 0 }, packet));
      }
      this.host.link.send(Wire.frameOf(Wire.VALUES, { ...frame, count: 0 }));
    }
  }

  send(type: number): void {
    this.host.link.send(Wire.frameOf(type, { job: this.job.id, batch: this.order.batch, index: this.index }));
  }
}
