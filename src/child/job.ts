// One call, as a worker holds it: the rebuilt function, and the state from `setup`.

import type { LimitFunction } from 'p-limit';
import type { Unmade } from '../capture/naming/unmade';
import { readSegment } from '../capture/segment';
import type { BatchObjectIds } from '../codec/batch-object-ids';
import { Decoder } from '../codec/decoder';
import type { DecodeOptions, NameReading } from '../codec/decoding';
import { Encoder } from '../codec/encoder';
import type { EncodeOptions, Naming } from '../codec/encoding';
import type { ModuleFile, Relocate } from '../codec/externals';
import { nameModule } from '../codec/externals';
import { SentCode } from '../codec/sent-code';
import type { Closure, Table } from '../codec/table';
import type { Packet } from '../codec/writer';
import { context, runInContext, type WorkerInfo } from '../common/context';
import { optionError } from '../common/errors';
import { fileRequestsOver } from '../common/file-requests';
import { staysInCaller, withCalls } from '../common/in-caller';
import type { Invoke } from '../common/invoke';
import { invokerOf } from '../common/invoke';
import { builtin } from '../common/lazy';
import { Mailbox } from '../common/mailbox';
import { propertySwap } from '../common/patches';
import { Refusal } from '../common/refusal';
import { type AnyFunction, asSmallInteger, type Bag, deferred, noop } from '../common/values';
import { importModule } from '../load/chunks';
import type { ImportCheck } from '../packages/messages';
import { doubtsAbout } from '../packages/worker/import-check';
import { pLimit } from '../vendor/packages';
import { CHANGED_PARTS, FILES, frameOf, IMPORT_DOUBTS, jsonPacket, LOST_WRITE, MESSAGE } from '../wire/frame';
import type { ModuleFunction, PlanParts, Settings } from '../wire/settings';
import { asTransferError } from '../wire/thrown';
import { ByteFinder } from '../writes/bytes/finder';
import { originalTexts } from '../writes/merge/sources';
import { tracker } from '../writes/merge/tracker';
import { truncatedMessage, unmergedError } from '../writes/messages';
import { type LostWrite, mayWrite, partsAsClosure } from '../writes/notes';
import { JobWrites } from '../writes/worker';
import type { AppliedPatches } from './applied-patches';
import { CallerCalls, type CallHost, sendThrough } from './caller-calls';
import { loadedFiles } from './loaded-files';
import { MadeValues } from './made-values';
import { watchTruncation } from './truncation';
import { WaitingDetector } from './waiting-detector';

export async function importFunction({ url, export: name }: ModuleFunction): Promise<AnyFunction> {
  const exports: Bag = await importModule(url);
  nameModule(url);
  // Node does not find every name that a CommonJS module exports, and wraps a compiled default export.
  const wrapped = exports.default as Bag | undefined;
  const fn = [exports[name], wrapped?.[name]].find((each) => typeof each === 'function');
  if (fn) return fn as AnyFunction;
  const names = Object.keys(exports).filter((key) => typeof exports[key] === 'function');
  throw optionError(
    `${url} exports no function named \`${name}\`. Set \`export\` to one of: ${names.join(', ') || '(none)'}.`,
  );
}

export interface JobHost extends CallHost {
  layers: AppliedPatches;
  values: MadeValues;
  /** Resolves once a pool's own `setup` has run. */
  prepared(job: ChildJob): Promise<unknown>;
  focus(job: ChildJob): void;
  /** The job's packages are loaded, and none of its own code has run. */
  loaded(job: ChildJob, hasPackages: boolean): void;
}

export interface JobOrigin {
  table: Table;
  naming: Naming & NameReading;
  /** Only in a forked worker, which is sent no plan. */
  inherited?: Inherited;
}

export interface Inherited {
  parts: PlanParts;
  /** Those of an array. */
  items: readonly unknown[];
  /** The functions from `inCaller`, which are in the table. */
  callerFunctions: object[];
  /** Gives a promise if a batch has begun something that must be over before its last results go. */
  settle(): Promise<void> | undefined;
}

export class ChildJob {
  readonly table: Table;
  readonly inherited: Inherited | undefined;
  readonly encodeOptions: EncodeOptions;
  readonly sentCode = new SentCode();
  private readonly decodeOptions: DecodeOptions;
  private ownWrites: JobWrites | undefined;
  private inbox: Mailbox | undefined;
  readonly worker: WorkerInfo & { state: unknown };
  /** Calls the user's function for one item. Set once the job is ready. */
  invoke: Invoke | undefined;
  limit: LimitFunction | undefined;
  idling: WaitingDetector | undefined;
  /** Set if `writes` lists any bytes. */
  bytes: ByteFinder | undefined;
  /** How many of its batches have started and not ended. */
  running = 0;
  /** Set once there may be anything to ask the caller. */
  calls: CallerCalls | undefined;
  importCheck: ImportCheck | undefined;
  halted = false;
  /** Set while segments must wait: for a value that is being made, or for the module, which Node cannot load twice at once. */
  reading: Promise<void> | undefined;
  /** Those of a pool belong to the worker, and outlast the job. */
  readonly ownValues = new MadeValues();
  private readonly hasParts = deferred();
  private readonly reportedFiles = new Set<string>();
  private hasPackages = false;
  private parts: PlanParts | undefined;
  private failure: { error: unknown } | undefined;

  constructor(
    readonly id: number,
    workerId: number,
    readonly settings: Settings,
    private readonly host: JobHost,
    { table, naming, inherited }: JobOrigin,
    private readonly relocate: Relocate | undefined,
  ) {
    this.table = table;
    this.worker = { id: asSmallInteger(workerId), state: undefined, ...(inherited && { isForked: true }) };
    this.inherited = inherited;
    this.encodeOptions = {
      naming,
      table,
      role: 'result',
      importOwn: true,
      sharesMemory: settings.sharesMemory,
    };
    this.decodeOptions = {
      naming,
      table: this.table,
      relocate,
      tracker: () => tracker,
      callerFunction: () => this.callerFunction(),
      follow: (...given) => this.openCalls().follow(...given),
    };
    if (settings.writes?.merges) this.table.patches.add(originalTexts());
    // A fork has the caller's `send`, and a test runner may hold that. It calls `_send` (lib/internal/child_process.js).
    if (settings.hasSupervisor) {
      const value = sendThrough(host.link, id, this.encodeOptions);
      this.table.patches.add(propertySwap(process, inherited ? '_send' : 'send', { value, writable: true }));
    }
    if (inherited) this.inherit(inherited);
  }

  private inherit({ parts, callerFunctions }: Inherited): void {
    this.parts = parts;
    context.forwards = new Map();
    for (const fn of callerFunctions) {
      this.openCalls().hasFunctions = true;
      context.forwards.set(fn, (args, index) => this.openCalls().send(fn, args, index));
    }
    // Every module that the caller has loaded is here too, whether or not fn uses it.
    for (const file of this.settings.reportsFiles ? loadedFiles() : []) this.reportedFiles.add(file);
    // So is the caller's memory, which is no reason to replace the worker.
    if (this.settings.memoryMb) this.settings.memoryMb += process.memoryUsage.rss() / 2 ** 20;
  }

  private openCalls(): CallerCalls {
    this.calls ??= new CallerCalls(this.id, this.encodeOptions, this.host);
    return this.calls;
  }

  private callerFunction(): AnyFunction {
    const calls = this.openCalls();
    calls.hasFunctions = true;
    const fn = staysInCaller((args, index) => calls.send(fn, args, index));
    return fn;
  }

  /** `closures` are those that a batch's items brought. Gives nothing while no code has a write. */
  writesWith(closures: Closure[]): JobWrites | undefined {
    const { writes } = this.settings;
    if (!writes || this.ownWrites) return this.ownWrites;
    if (writes.merges || mayWrite(this.table.closures) || mayWrite(closures))
      this.ownWrites = new JobWrites(this.table, writes, this.parts?.[5], (lost) => this.tellOf(lost));
    return this.ownWrites;
  }

  private tellOf(lost: LostWrite): void {
    const isOnlyWarned = lost.isDefault || /^(package|exit)$/.test(lost.kind);
    if (this.settings.writes?.merges && !isOnlyWarned) this.table.onTrap?.(unmergedError(lost));
    else this.host.link.send(frameOf(LOST_WRITE, { job: this.id }, jsonPacket(lost)));
  }

  reportParts(batch = 0, batchIds?: BatchObjectIds): void {
    const parts = this.ownWrites?.changedParts(batchIds) ?? [];
    if (parts.length > 0) this.host.link.send(frameOf(CHANGED_PARTS, { job: this.id, batch }, jsonPacket(parts)));
  }

  /** Tells of the user's own files that have been loaded since it last did. */
  reportFiles(): void {
    const files = loadedFiles().filter((file) => !this.reportedFiles.has(file));
    for (const file of files) this.reportedFiles.add(file);
    const own = files.filter((file) => !file.includes('node_modules'));
    if (own.length > 0) this.host.link.send(frameOf(FILES, { job: this.id }, jsonPacket(own)));
  }

  get mailbox(): Mailbox {
    this.inbox ??= new Mailbox();
    return this.inbox;
  }

  /** Whether every item needs to know that it is this job's, whatever else runs beside it. */
  get isTracked(): boolean {
    const { output, call, sharesWorker } = this.settings;
    return output !== 'inherit' || call === 'perform' || (sharesWorker === true && this.parts?.[3] !== undefined);
  }

  addSegment(packet: Packet): void {
    const waiting = this.reading ? this.reading.then(() => this.read(packet)) : this.read(packet);
    if (waiting) this.holdSegments(waiting);
  }

  private holdSegments(until: Promise<unknown>): void {
    const reading: Promise<void> = until
      .then(noop, (error) => this.fail(error))
      .then(() => {
        if (this.reading === reading) this.reading = undefined;
      });
    this.reading = reading;
  }

  private fail(error: unknown): void {
    this.failure ??= { error };
    this.hasParts.resolve();
  }

  private read(packet: Packet): Promise<void> | undefined {
    if (this.failure) return undefined;
    try {
      const { kind, values, loading } = this.host.layers.beneath(() =>
        readSegment(packet, this.table, this.decodeOptions),
      );
      const made = this.settings.isPooled ? this.host.values : this.ownValues;
      if (kind === 'made') return this.make(made, ...(values as [() => unknown, Unmade, number]));
      if (kind === 'dispose') return made.addDispose(values[1] as number, values[0] as AnyFunction);
      if (kind === 'load') {
        this.hasPackages = true;
        const check = (): undefined => this.checkImport(values as ModuleFile[]);
        return loading ? loading.then(check) : check();
      }
      if (kind === 'parts') {
        this.host.layers.beneath(() => this.host.loaded(this, this.hasPackages));
        this.parts = values as PlanParts;
        this.hasParts.resolve();
      }
    } catch (error) {
      this.fail(error);
    }
    return undefined;
  }

  /** A cluster's machines have packages of their own, which are checked by their versions. */
  private checkImport(files: ModuleFile[]): undefined {
    const { importCheck, settings } = this;
    this.importCheck = undefined;
    const doubts =
      !this.relocate && this.host.layers.beneath(() => doubtsAbout(files, settings.startedAt, importCheck));
    if (doubts) this.host.link.send(frameOf(IMPORT_DOUBTS, { job: this.id }, jsonPacket(doubts)));
  }

  private async make(made: MadeValues, make: () => unknown, unmade: Unmade, id: number): Promise<void> {
    await this.host.prepared(this);
    this.focus();
    context.worker ??= this.worker;
    const warn = (path: string): void => this.table.onWarning?.(truncatedMessage(path), 'FORKOFF_FILE_EMPTIED');
    const { value } = await watchTruncation(this.settings.startedAt, () => made.obtain(id, make), warn);
    this.table.replace(unmade, value);
    unmade.fill(value);
  }

  /** Puts the job's globals and packages in force. */
  focus(): void {
    this.host.focus(this);
  }

  decoderFor(packet: Packet): Decoder {
    if (this.failure) throw this.failure.error;
    return new Decoder(packet, this.decodeOptions);
  }

  decode(packet: Packet): unknown {
    return this.decoderFor(packet).next();
  }

  async start(base: WorkerInfo | undefined): Promise<void> {
    const { module, concurrency, depth } = this.settings;
    context.depth = depth;
    if (!this.parts) await this.hasParts.promise;
    if (this.failure)
      throw this.failure.error instanceof Refusal ? this.failure.error.toCaptureError('fn') : this.failure.error;
    const [given, thisArg, array, setup, , , memories] = this.parts as PlanParts;
    this.focus();
    // A pool's scheduler counts what runs itself, and leaves out what waits for a task.
    if (concurrency !== null && concurrency > 1 && !this.settings.isPooled) this.limit = pLimit(concurrency);
    this.worker.state = base?.state;
    // Where a worker serves several calls, the state from one's `setup` must not show in another.
    if (!base && !(setup && this.settings.sharesWorker)) context.worker = this.worker;
    const fn = module ? await this.importModule(module) : (given as AnyFunction);
    const args = this.settings.call === 'perform' ? [{ id: this.worker.id, pid: process.pid }] : [];
    if (setup) this.worker.state = await this.outsideItems(() => (setup as AnyFunction)(...args));
    if (memories?.length) this.bytes = new ByteFinder(memories);
    if (this.settings.tellsOfIdling) this.idling = new WaitingDetector();
    if (this.settings.writes) this.table.closures.push(partsAsClosure({ this: thisArg, items: array }));
    const invoke = this.invoker(fn);
    this.invoke = this.isTracked ? (item, index) => this.within(index, () => invoke(item, index)) : invoke;
  }

  private async importModule(module: ModuleFunction): Promise<AnyFunction> {
    const file = module.url.startsWith('file:') && this.relocate?.(module.url);
    const url = file ? builtin('url').pathToFileURL(file).href : module.url;
    const importing = Promise.resolve(this.reading).then(() => importFunction({ ...module, url }));
    this.holdSegments(importing.catch(noop));
    return importing;
  }

  async teardown(): Promise<void> {
    const teardown = this.invoke && (this.parts?.[4] as AnyFunction | undefined);
    if (this.ownWrites?.isUnsettled) await fileRequestsOver();
    this.focus();
    this.ownWrites?.check();
    this.reportParts();
    try {
      if (teardown) await this.outsideItems(() => teardown(this.worker.state));
    } finally {
      await this.ownValues.dispose();
    }
  }

  private outsideItems(run: () => unknown): unknown {
    return this.within(-1, () => (this.calls?.hasFunctions ? withCalls(-1, run) : run()));
  }

  private within(index: number, run: () => unknown): unknown {
    return this.isTracked ? runInContext({ worker: this.worker, job: this.id, index }, run) : run();
  }

  private invoker(fn: AnyFunction): Invoke {
    const invoke = invokerOf(this.settings.call, fn, this.parts as PlanParts);
    if (this.settings.call !== 'fork') return invoke;
    return async () => {
      try {
        return await invoke(this.parentChannel(), 0);
      } catch (error) {
        process.exitCode = 1;
        throw error;
      }
    };
  }

  private parentChannel(): object {
    let sent = 0;
    const send = (value: unknown): void => {
      const encoder = new Encoder(this.encodeOptions);
      try {
        encoder.add(value);
      } catch (error) {
        throw asTransferError(error, 'message', sent);
      }
      this.host.link.send(frameOf(MESSAGE, { job: this.id, index: sent++ }, encoder.out.finish()));
    };
    const { mailbox } = this;
    return { send, receive: () => mailbox.receive(), [Symbol.asyncIterator]: () => mailbox[Symbol.asyncIterator]() };
  }
}
