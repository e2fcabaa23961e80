// One call, as a worker holds it: the rebuilt function, and the state from `setup`.

import type { LimitFunction } from 'p-limit';
import type { Policy } from '../capture/codec/encoding';
import { Table } from '../capture/codec/table';
import type { Packet } from '../capture/codec/writer';
import { fileOf } from '../capture/inspect/scripts';
import { releaseInspector } from '../capture/inspect/session';
import type { Relocate } from '../capture/modules/address';
import { carrySettings, differences, spellPath } from '../capture/modules/drift';
import { readSegment } from '../capture/plan';
import { Refusal } from '../capture/refusal';
import { decoderFor, encoderFor } from '../capture/transfer';
import { context, runInContext, type WorkerInfo } from '../common/context';
import { optionError } from '../common/errors';
import { builtin, dependency } from '../common/lazy';
import { Mailbox } from '../common/mailbox';
import type { AnyFunction, Bag } from '../common/values';
import { frameOf, jsonPacket, MESSAGE, WARNING } from '../wire/frame';
import type { ModuleFunction, PlanParts, Settings } from '../wire/settings';
import { asTransferError } from '../wire/thrown';
import type { Layers } from './layers';
import type { Link } from './link';

const ownArgv = process.argv.slice(0, 2);

export async function importFunction({ url, export: name }: ModuleFunction): Promise<AnyFunction> {
  const exports: Bag = await import(url);
  // Node does not find every name that a CommonJS module exports, and wraps a compiled default export.
  const wrapped = exports.default as Bag | undefined;
  const fn = [exports[name], wrapped?.[name]].find((each) => typeof each === 'function');
  if (fn) return fn as AnyFunction;
  const names = Object.keys(exports).filter((key) => typeof exports[key] === 'function');
  throw optionError(
    `${url} exports no function named \`${name}\`. Set \`export\` to one of: ${names.join(', ') || '(none)'}.`,
  );
}

export interface JobHost {
  link: Link;
  layers: Layers;
  focus(job: ChildJob): void;
}

export class ChildJob {
  readonly table = new Table();
  readonly policy: Policy;
  private inbox: Mailbox | undefined;
  readonly worker: { id: number; state: unknown };
  /** Calls the user's function for one item. Set once the job is ready. */
  invoke: ((item: unknown, index: number) => unknown) | undefined;
  limit: LimitFunction | undefined;
  halted = false;
  /** Segments that came while the module was being imported. They may refer to it, and Node cannot load it twice at once. */
  private heldSegments: Packet[] | undefined;
  private parts: PlanParts | undefined;
  private failure: { error: unknown } | undefined;

  constructor(
    readonly id: number,
    workerId: number,
    readonly settings: Settings,
    private readonly host: JobHost,
    private readonly relocate: Relocate | undefined,
  ) {
    this.worker = { id: workerId, state: undefined };
    this.policy = { table: this.table, role: 'result', importOwn: true, sharesMemory: settings.sharesMemory };
  }

  get mailbox(): Mailbox {
    this.inbox ??= new Mailbox();
    return this.inbox;
  }

  /** Whether every item needs to know that it is this job's, whatever else runs beside it. */
  get isTracked(): boolean {
    return this.settings.output !== 'inherit' || (this.settings.sharesWorker === true && this.parts?.[3] !== undefined);
  }

  addSegment(packet: Packet): void {
    if (this.heldSegments) {
      this.heldSegments.push(packet);
      return;
    }
    try {
      if (this.failure) return;
      const values = this.host.layers.beneath(() => readSegment(packet, this.table, this.relocate));
      this.parts ??= values as PlanParts;
      for (const { value, callers } of this.table.drifts) carrySettings(value, callers);
      if (this.invoke) this.reportDrift();
    } catch (error) {
      this.failure = { error };
    }
  }

  /** Puts the job's globals and packages in force. */
  focus(): void {
    this.host.focus(this);
  }

  decode(packet: Packet): unknown {
    if (this.failure) throw this.failure.error;
    return decoderFor(packet, { table: this.table, relocate: this.relocate }).next();
  }

  async start(base: WorkerInfo | undefined): Promise<void> {
    if (this.failure)
      throw this.failure.error instanceof Refusal ? this.failure.error.toCaptureError('fn') : this.failure.error;
    const { module, concurrency, argv, depth } = this.settings;
    const [given, thisArg, array, setup] = this.parts as PlanParts;
    this.focus();
    context.depth = depth;
    if (!this.settings.isBase) process.argv = argv ?? [...ownArgv];
    if (concurrency !== 1)
      this.limit = dependency<typeof import('p-limit')>('p-limit').default(concurrency ?? Number.POSITIVE_INFINITY);
    this.worker.state = base?.state;
    // Where a worker serves several calls, the state from one's `setup` must not show in another.
    if (!base && !(setup && this.settings.sharesWorker)) context.worker = this.worker;
    const fn = module ? await this.importModule(module) : (given as AnyFunction);
    const args = this.settings.call === 'perform' ? [{ id: this.worker.id, pid: process.pid }] : [];
    if (setup) this.worker.state = await this.within(-1, () => (setup as AnyFunction)(...args));
    this.reportDrift();
    const invoke = this.invoker(fn, thisArg, array);
    this.invoke = this.isTracked ? (item, index) => this.within(index, () => invoke(item, index)) : invoke;
  }

  private async importModule(module: ModuleFunction): Promise<AnyFunction> {
    const file = this.relocate && fileOf(module.url);
    const url = this.relocate && file ? builtin('url').pathToFileURL(this.relocate(file)).href : module.url;
    const held: Packet[] = [];
    this.heldSegments = held;
    const fn = await importFunction({ ...module, url });
    this.heldSegments = undefined;
    for (const packet of held) this.addSegment(packet);
    return fn;
  }

  async teardown(): Promise<void> {
    const teardown = this.invoke && (this.parts?.[4] as AnyFunction | undefined);
    if (teardown) this.focus();
    if (teardown) await this.within(-1, () => teardown(this.worker.state));
  }

  private within(index: number, run: () => unknown): unknown {
    return this.isTracked ? runInContext({ worker: this.worker, job: this.id, index }, run) : run();
  }

  private invoker(fn: AnyFunction, thisArg: unknown, array: unknown): (item: unknown, index: number) => unknown {
    if (this.settings.call === 'fork') {
      return async () => {
        try {
          return await fn.call(thisArg, this.parentChannel());
        } catch (error) {
          process.exitCode = 1;
          throw error;
        }
      };
    }
    if (this.settings.call === 'spread') {
      // A lone primitive comes bare. Arguments that could have changed while the task was queued come encoded.
      return (item) => {
        if (typeof item !== 'object' || item === null) return fn.call(thisArg, item);
        return fn.apply(thisArg, (Array.isArray(item) ? item : this.decode(item as Packet)) as unknown[]);
      };
    }
    if (this.settings.call === 'thunk') return (item) => (item as AnyFunction).call(thisArg);
    if (this.settings.call === 'perform') return (task) => fn.call(thisArg, task, array);
    if (array !== undefined) return (item, index) => fn.call(thisArg, item, index, array);
    return thisArg === undefined ? fn : fn.bind(thisArg);
  }

  private parentChannel(): object {
    let sent = 0;
    const send = (value: unknown): void => {
      const encoder = encoderFor(this.policy);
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

  private reportDrift(): void {
    for (const { value, label, callers } of this.table.drifts.splice(0)) {
      const [path] = this.settings.warns ? differences(value, callers) : [];
      if (path === undefined) continue;
      const message =
        `The caller changed ${label} (at \`${spellPath(path)}\`), but each process imports packages afresh. ` +
        'Make the same change there: forkoff(items, fn, { setup: () => … }).';
      this.host.link.send(frameOf(WARNING, { job: this.id }, jsonPacket(message)));
    }
    releaseInspector();
  }
}
