// A worker that is reached by frames, whatever carries them.

import { mapStack } from '../capture/compile/stacks';
import { BatchObjectIds } from '../codec/batch-object-ids';
import { Decoder } from '../codec/decoder';
import type { DecodeOptions } from '../codec/decoding';
import type { Relocate } from '../codec/externals';
import { type Packet, sizeOf } from '../codec/writer';
import { now } from '../common/clock';
import { warnOnce } from '../common/debug';
import { TransferError } from '../common/errors';
import { MAX_HELD_BYTES } from '../common/limits';
import { type Deferred, deferred, messageOf } from '../common/values';
import { holdingInspector } from '../inspect/session';
import { settleDoubts } from '../packages/caller/import-check';
import { unfileFrame } from '../wire/file';
import * as Wire from '../wire/frame';
import type { ExitReport } from '../wire/settings';
import { asTransferError, decodeThrown } from '../wire/thrown';
import { tracker } from '../writes/merge/tracker';
import { AwaitedValues, answerTo, type CallingWorker, emitWarningOf, warnOfLateCall } from './caller-calls';
import { takeExitCode } from './exit-code';
import { warnOfStdin } from './streams';
import type { Ending, Failure, Listener, Order, RemoteJob, RemoteProgram, Report, Worker } from './types';

export interface Transport {
  readonly pid: number | undefined;
  /** Maps the paths in a worker's results to this machine's. */
  readonly relocate?: Relocate;
  send(frames: Wire.Frame[]): void;
  /** Lets a worker that has asked something go on. */
  reply?(number: number): void;
  hold(on: boolean): void;
  /** Stops reading frames, so that the worker waits. */
  pause?(on: boolean): void;
  /** With `isPatient`, the worker may take as long as it needs. */
  end(isPatient?: boolean): void;
  kill(): void;
}

export interface Receiver {
  frame(frame: Wire.Frame): void;
  ended(ending: Ending): void;
}

interface Loaded {
  job: RemoteJob;
  segments: number;
  /** By batch. */
  idsByBatch: Map<number, BatchObjectIds>;
  keptCode: unknown[];
  keptAnswers: CallingWorker['kept'];
  isUnchecked?: boolean;
  follows?: AwaitedValues;
  /** Of the last batch that had a failure. Each error comes in a frame of its own. */
  addressed?: { batch: number; values: Map<string, unknown> };
  dropping?: Deferred<void>;
}

const BATCH_BYTES = 1024 * 1024;
/** What a call of an `inCaller` function is taken to hold, besides its arguments. */
const CALL_BYTES = 1024;

export class RemoteWorker<T extends Transport = Transport> implements Worker {
  readonly transport: T;
  hasWorked = false;
  isDirty = false;
  private listener: Listener | undefined;
  private id = 0;
  private readonly loaded = new Map<number, Loaded>();
  private words: ExitReport | undefined;
  private mustDispose = false;
  private isKilled = false;
  /** Whether it only waits for the caller, and does not keep that alive for now. */
  private isStalled = false;
  /** Of the calls of `inCaller` functions that are running. */
  private callBytes = 0;
  /** They come just before the report of the items that changed them. */
  private changedBytes: Packet | undefined;

  constructor(connect: (receiver: Receiver) => T) {
    this.transport = connect({ frame: (frame) => this.receive(frame), ended: (ending) => this.ended(ending) });
  }

  get pid(): number | undefined {
    return this.transport.pid;
  }

  attach(id: number, listener: Listener): void {
    this.id = id;
    this.listener = listener;
  }

  load(job: RemoteJob): void {
    this.send(this.news(job));
  }

  private news(job: RemoteJob): Wire.Frame[] {
    const frames: Wire.Frame[] = [];
    let loaded = this.loaded.get(job.id);
    if (!loaded) {
      loaded = { job, segments: 0, idsByBatch: new Map(), keptCode: [], keptAnswers: new Map() };
      this.loaded.set(job.id, loaded);
      frames.push(Wire.frameOf(Wire.JOB, { job: job.id, index: this.id }, Wire.jsonPacket(job.program.settings)));
      const { freshImport } = job.program;
      if (freshImport?.check) frames.push(Wire.frameOf(Wire.CHECK_IMPORT, { job: job.id }, freshImport.check));
      if (freshImport) freshImport.check = undefined;
    }
    const { segments, disposes } = job.program.transfer;
    this.mustDispose ||= disposes && job.program.settings.isPooled === true;
    for (; loaded.segments < segments.length; loaded.segments++) {
      frames.push(Wire.frameOf(Wire.SEGMENT, { job: job.id, index: loaded.segments }, segments[loaded.segments]));
    }
    return frames;
  }

  private send(frames: Wire.Frame[]): void {
    if (frames.length === 0) return;
    if (this.isStalled) this.hold(true);
    this.transport.send(frames);
  }

  run(order: Order<RemoteProgram>): number {
    const { job, start, items } = order;
    const { snapshots } = job;
    const held = job.program.transfer.items;
    if (held) return this.runHeld(order, held);
    const changed = snapshots?.size ? items.findIndex((_, at) => snapshots.get(start + at)?.hasChanged) : -1;
    const first = changed === 0 && snapshots?.get(start);
    if (first) return first.within(() => this.sendBatch(order, items.slice(0, 1)));
    return this.sendBatch(order, changed < 0 ? items : items.slice(0, changed));
  }

  /** The worker has each item that is still what the array held. A promise's value is not, and must be copied. */
  private runHeld(order: Order<RemoteProgram>, held: readonly unknown[]): number {
    const { id, job, start, items } = order;
    const isHeld = Object.is(items[0], held[start]);
    let count = 1;
    while (count < items.length && Object.is(items[count], held[start + count]) === isHeld) count++;
    const some = count < items.length ? items.slice(0, count) : items;
    if (!isHeld) return this.sendBatch(order, some);
    this.sendRun({ ...order, flags: order.flags | Wire.BY_POSITION }, count);
    this.loaded.get(job.id)?.idsByBatch.set(id, BatchObjectIds.ofItems(some, start));
    return count;
  }

  private sendRun(
    { id: batch, job, start: index, flags, budgetMs: ms }: Order<RemoteProgram>,
    count: number,
    items?: Packet,
  ): void {
    let all = flags;
    for (const [at, signal] of Wire.GROUP_SIGNALS.entries())
      if (process.listenerCount(signal) > 0) all |= 1 << (Wire.FIRST_SIGNAL_BIT + at);
    this.send([...this.news(job), Wire.frameOf(Wire.RUN, { job: job.id, batch, index, count, flags: all, ms }, items)]);
  }

  private sendBatch(order: Order<RemoteProgram>, items: unknown[]): number {
    const { id: batch, job, start: index } = order;
    const { trustsPlan } = job.program;
    // Halving finds an item that cannot be sent, and lets those before it go.
    for (let some = items; ; some = some.slice(0, some.length >> 1)) {
      // A lazy source may change its bytes while they wait for the pipe.
      const encoder = job.program.transfer.encoder(trustsPlan, Boolean(job.snapshots?.size), !trustsPlan);
      const began = now();
      let count: number;
      try {
        count = encoder.addSome(job.program.itemParts?.of(some, encoder) ?? some, BATCH_BYTES);
      } catch (error) {
        if (some.length > 1) continue;
        throw asTransferError(error, 'item', index);
      }
      this.sendRun(order, count, encoder.out.finish());
      job.program.costs?.add('items', now() - began, count, some[0]);
      if (encoder.seen.size > 1)
        this.loaded.get(job.id)?.idsByBatch.set(batch, new BatchObjectIds(encoder.seen.keys()));
      return count;
    }
  }

  /** Sends one of `fork`'s messages. */
  post(job: RemoteJob, value: unknown, index: number): void {
    const encoder = job.program.transfer.encoder(false, true);
    try {
      encoder.add(value);
    } catch (error) {
      throw asTransferError(error, 'message', index);
    }
    this.send([...this.news(job), Wire.frameOf(Wire.MESSAGE, { job: job.id, index }, encoder.out.finish())]);
  }

  halt(job: RemoteJob): void {
    this.send([Wire.frameOf(Wire.HALT, { job: job.id })]);
  }

  drop(job: RemoteJob): Promise<void> | undefined {
    const loaded = this.loaded.get(job.id);
    if (!loaded || loaded.dropping) return loaded?.dropping?.promise;
    const { settings, transfer } = job.program;
    if (settings.hasTeardown || loaded.isUnchecked || (transfer.disposes && !settings.isPooled))
      loaded.dropping = deferred();
    else this.forget(job.id);
    this.send([Wire.frameOf(Wire.DROP, { job: job.id, count: loaded.dropping ? 1 : 0 })]);
    return loaded.dropping?.promise;
  }

  ping(batch: number): void {
    this.send([Wire.frameOf(Wire.PING, { batch })]);
  }

  hold(on: boolean): void {
    this.isStalled = false;
    this.transport.hold(on);
  }

  end(): void {
    this.transport.end(this.mustDispose);
  }

  kill(): void {
    this.isKilled = true;
    this.transport.pause?.(false);
    this.transport.kill();
  }

  private forget(job: number): void {
    this.loaded.get(job)?.follows?.clear();
    this.loaded.delete(job);
  }

  private follow(loaded: Loaded, call: Wire.Frame): void {
    loaded.follows ??= new AwaitedValues(loaded.job, (answer) => this.send([...this.news(loaded.job), answer]));
    loaded.follows.take(call);
  }

  private ended(ending: Ending): void {
    const dropping = [...this.loaded.values()].flatMap((loaded) => loaded.dropping ?? []);
    for (const id of this.loaded.keys()) this.forget(id);
    this.listener?.ended({ words: this.words, ...ending });
    for (const each of dropping) each.resolve();
  }

  private settingOf({ id, program }: RemoteJob, { type, batch, flags }: Wire.Frame): DecodeOptions {
    const loaded = this.loaded.get(id);
    const batchIds = loaded?.idsByBatch.get(batch);
    if (flags & Wire.FINAL) loaded?.idsByBatch.delete(batch);
    const isFailure = type === Wire.FAILURE;
    if (loaded && isFailure && loaded.addressed?.batch !== batch) loaded.addressed = { batch, values: new Map() };
    return {
      naming: program.transfer.naming,
      table: program.transfer.table,
      batchIds,
      keptCode: loaded?.keptCode,
      asSent: program.sharedState?.asSent,
      addressed: isFailure ? loaded?.addressed?.values : undefined,
      relocate: this.transport.relocate,
      tracker: () => tracker,
      cellAt: (cell) => program.plan && program.writes?.variableAt(program.plan, cell),
      mapStack: program.plan && ((stack) => mapStack(stack)),
    };
  }

  private receive(frame: Wire.Frame): void {
    const listener = this.listener as Listener;
    if (this.isStalled || frame.type === Wire.STALLED) {
      this.isStalled = frame.type === Wire.STALLED;
      this.transport.hold(!this.isStalled);
    }
    if (frame.type === Wire.PONG) listener.pong();
    if (frame.type === Wire.CONCURRENCY) listener.setConcurrency(frame.count);
    if (frame.type === Wire.DYING) this.words ??= Wire.jsonOf(frame);
    if (frame.type === Wire.PROCESS_WARNING) emitWarningOf(Wire.jsonOf(frame));
    const loaded = this.loaded.get(frame.job);
    if (frame.type === Wire.IDENTIFY) this.transport.reply?.(loaded?.job.program.transfer.identify?.(frame) ?? -1);
    if (!loaded && frame.type === Wire.CALL && frame.count < Wire.FETCH && !this.isKilled) warnOfLateCall();
    if (!loaded) return;
    const { job } = loaded;
    const { batch, index } = frame;
    if (frame.flags & Wire.FINAL) loaded.keptAnswers.delete(batch);
    if (frame.flags & Wire.FINAL) loaded.isUnchecked = (frame.flags & Wire.UNCHECKED) !== 0;
    this.isDirty ||= frame.type === Wire.BROKEN || (frame.flags & Wire.DIRTY) !== 0;
    const thrown = (): Failure => decodeThrown(frame, index, this.settingOf(job, frame));
    switch (frame.type) {
      case Wire.VALUES:
      case Wire.FILED:
        this.receiveValues(job, frame);
        break;
      case Wire.FAILURE:
        if (job.program.costs) job.program.costs.ms.work += frame.ms;
        this.report(batch, { index, count: 1, failure: thrown(), ms: frame.ms, flags: frame.flags });
        break;
      case Wire.CALL:
        if (frame.count >= Wire.UNFOLLOW) this.follow(loaded, frame);
        else if (!this.isKilled) void this.answer(loaded, frame);
        break;
      case Wire.COPYING:
        if (job.program.costs) job.program.costs.ms.work -= frame.ms;
        break;
      case Wire.LOADING:
        listener.loading(job);
        break;
      case Wire.READY:
        this.hasWorked ||= !job.program.settings.isBase;
        listener.ready(job);
        break;
      case Wire.BROKEN:
        listener.broken(job, thrown().error);
        break;
      case Wire.TAKEN:
        listener.taken(batch);
        break;
      case Wire.STARTED:
        listener.started(batch);
        break;
      case Wire.RETURNED:
        listener.returned(batch, index);
        break;
      case Wire.WAITING:
        listener.waiting(batch);
        break;
      case Wire.OUTPUT:
        listener.output(job, index, frame.count, frame.body);
        break;
      case Wire.MESSAGE:
        listener.message(job, () => this.openMessage(job, frame));
        break;
      case Wire.TO_SUPERVISOR:
        if (process.connected) process.send?.(this.openMessage(job, frame));
        break;
      case Wire.IMPORT_DOUBTS:
        settleDoubts(Wire.jsonOf(frame), job.program.freshImport, job.program.settings.warns === true);
        break;
      case Wire.READ_STDIN:
        warnOfStdin();
        break;
      case Wire.FILES:
        job.program.onFiles?.(
          Wire.jsonOf<string[]>(frame).map((file) => this.transport.relocate?.(file, undefined) ?? file),
        );
        break;
      case Wire.WARNING:
        warnOnce(...Wire.jsonOf<[string, string]>(frame));
        break;
      case Wire.LOST_WRITE:
        job.program.writes?.lost(Wire.jsonOf(frame));
        break;
      case Wire.CHANGED_PARTS:
        job.program.writes?.partsChanged(Wire.jsonOf(frame), this.settingOf(job, frame));
        break;
      case Wire.CHANGED_BYTES:
        this.changedBytes = frame;
        break;
      case Wire.EXIT_CODE:
        takeExitCode(job.program, index, frame.ms);
        break;
      case Wire.DROPPED:
        this.forget(job.id);
        if (frame.count > 0) loaded.dropping?.reject(thrown().error);
        else loaded.dropping?.resolve();
    }
  }

  private async answer({ job, keptAnswers: kept }: Loaded, call: Wire.Frame): Promise<void> {
    const hold = (bytes: number): void => {
      const wasFull = this.callBytes > MAX_HELD_BYTES;
      this.callBytes += bytes;
      if (wasFull !== this.callBytes > MAX_HELD_BYTES && !this.isKilled) this.transport.pause?.(!wasFull);
    };
    const bytes = sizeOf(call) + CALL_BYTES;
    hold(bytes);
    const answer = await answerTo(call, job, { kept, settingOf: (batch) => this.settingOf(job, { ...call, batch }) });
    hold(-bytes);
    if (this.loaded.has(job.id)) this.send([...this.news(job), answer]);
  }

  private openMessage(job: RemoteJob, frame: Wire.Frame): unknown {
    try {
      return new Decoder(frame, this.settingOf(job, frame)).next();
    } catch (error) {
      throw asTransferError(error, 'message', frame.index);
    }
  }

  private report(batch: number, report: Report): void {
    report.changedBytes = this.changedBytes;
    this.changedBytes = undefined;
    this.listener?.report(batch, report);
  }

  private receiveValues(job: RemoteJob, frame: Wire.Frame): void {
    const { returns, timed, folder, writes } = job.program.settings;
    const { batch, index, count, ms, flags } = frame;
    const setting = this.settingOf(job, frame);
    const report: Report = { index, count, ms, flags, values: undefined, bytes: 0, durations: timed ? [] : undefined };
    const { costs } = job.program;
    if (costs) costs.ms.work += ms;
    if (count === 0 || (returns === 'nothing' && !timed && !writes?.merges)) {
      this.report(batch, report);
      return;
    }
    const values: unknown[] = new Array(count);
    const began = now();
    let read = 0;
    report.values = values;
    try {
      const packet = frame.type === Wire.FILED ? readFiled(folder, frame) : frame;
      const decoder = new Decoder(packet, setting);
      report.bytes = sizeOf(packet);
      holdingInspector(() => {
        while (read < count) {
          if (!timed) read = decoder.readInts(values, read, count);
          if (read === count) break;
          const value = decoder.next();
          report.durations?.push(decoder.next() as number);
          values[read++] = value;
        }
      });
    } catch (failure) {
      // What follows a value that cannot be read is lost with it.
      this.report(batch, { ...report, count: read, values: values.slice(0, read), flags: 0 });
      for (let at = read; at < count; at++) {
        const error = asTransferError(failure, 'result', index + at);
        this.report(batch, {
          index: index + at,
          count: 1,
          failure: { error },
          ms: 0,
          flags: at === count - 1 ? flags : 0,
        });
      }
      return;
    }
    costs?.add('results', now() - began, count, values[0]);
    this.report(batch, report);
  }
}

function readFiled(folder: string | undefined, notice: Wire.Frame): Wire.Frame {
  try {
    return unfileFrame(folder as string, notice);
  } catch (cause) {
    const message = `The result of item ${notice.index} cannot be read back (${messageOf(cause)}).\nSet \`tmpdir\` to a folder that nothing else cleans, or use { strategy: 'pipe' }.`;
    throw new TransferError(message, notice.index, 'result', { cause });
  }
}
