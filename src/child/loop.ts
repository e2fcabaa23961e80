// A worker's loop: it holds jobs, and runs the batches that the caller sends.

import type { ChildProcess } from 'node:child_process';
import { relocator } from '../capture/modules/relocate';
import { type Timer, timers } from '../common/clock';
import { ConcurrencyTuner } from '../common/concurrency-tuner';
import { context, publishContext } from '../common/context';
import { debug } from '../common/debug';
import { watchPrograms } from '../common/hooks/programs';
import { activeResources } from '../common/resources';
import { countFrom } from '../common/time-origin';
import { optimiseLater } from '../common/tuning';
import type { Bag } from '../common/values';
import { saveCompiled } from '../load/compiled';
import * as Wire from '../wire/frame';
import type { Settings } from '../wire/settings';
import { asTransferError, encodeThrown } from '../wire/thrown';
import { AppliedPatches } from './applied-patches';
import { Batch, type Host } from './batch';
import { forwardWarnings } from './caller-calls';
import { guardDescriptorPaths, guardDescriptors, keepLowNumbersFree } from './descriptors';
import { type Activity, reportDeaths } from './exit-report';
import { enterFolder, HOLDS_FOLDER, leaveFolder } from './folder';
import { watchInput } from './input';
import { ItemScope } from './item-scope';
import { ChildJob, type JobHost, type JobOrigin } from './job';
import type { Connect, Link } from './link';
import { watchModules } from './loaded-files';
import { MadeValues } from './made-values';
import { drainOutput, openStreamCount, watchOutput } from './output';
import { PipeOutput } from './pipe-output';
import { countTimers, hasLeftovers } from './reuse/leftovers';
import { ProcessState } from './reuse/process-state';
import { outlastHandled, outlastInterrupts } from './signals';

/** How long work that the items left behind may go on once the worker is told to end. */
const GRACE_MS = 1000;
const STALL_MS = 500;

const ownArgv = process.argv.slice(0, 2);

const LEADS_TO_WORK = [Wire.JOB, Wire.SEGMENT, Wire.RUN];

export interface WorkerStart {
  /** `pool` is a process that serves calls, and `fork` one that runs the function given to `fork`. */
  role: 'pool' | 'fork' | 'thread';
  connect: Connect;
  /** Gives what the worker has of a job's program before it reads any of that. */
  origin(link: Link, job: number): JobOrigin;
}

interface Held {
  job: ChildJob;
  /** Resolves to whether the job got through `setup`. */
  ready?: Promise<boolean>;
  unguard?(): void;
}

class Child implements Host, JobHost, Activity {
  readonly link: Link;
  /** Whether it is a process that shares the caller's streams and signals with other workers. */
  isOneOfGroup = false;
  pipeOutput: PipeOutput | undefined;
  steps = 0;
  private readonly jobs = new Map<number, Held>();
  private readonly batches = new Set<Batch>();
  readonly values = new MadeValues();
  readonly layers = new AppliedPatches();
  private base: Held | undefined;
  private processState: ProcessState | undefined;
  private tuner: ConcurrencyTuner | undefined;
  private stallTimer: Timer | undefined;
  /** Only where an idle worker must leave its folder. */
  private readonly timerCount: (() => number) | undefined;
  private waits = 0;
  private patientWaits = 0;
  private programCount = 0;
  /** Whether it has told the caller of work that goes on, which has its grace once the worker is let go. */
  private isDirty = false;
  private hasItemScopes = false;
  private holding = true;
  private ending = false;

  constructor(private readonly given: WorkerStart) {
    this.timerCount = HOLDS_FOLDER && given.role !== 'thread' ? countTimers() : undefined;
    this.link = given.connect(
      (frame) => this.receive(frame),
      () => this.end(),
      () => this.callerGone(),
    );
  }

  get isWaiting(): boolean {
    return this.waits > 0 && this.patientWaits === 0;
  }

  get isForeign(): boolean {
    const owner = context.storage?.getStore();
    const [batch] = this.batches;
    if (!owner || batch?.job.settings.call !== 'perform') return false;
    return owner.job !== batch.job.id || owner.index !== batch.index;
  }

  flush(): void {
    for (const batch of this.batches) batch.flush(0);
  }

  /** While items wait, the link lets go of the event loop: if that then runs dry, they can never settle. */
  waiting(job: ChildJob, change: 1 | -1): void {
    this.steps++;
    this.waits += change;
    if (job.settings.patient) this.patientWaits += change;
    if (job.settings.paces && job.invoke) {
      this.tuner ??= new ConcurrencyTuner((count) => this.link.send(Wire.frameOf(Wire.CONCURRENCY, { count })));
      this.tuner.waiting(this.waits);
    }
    this.updateHold();
  }

  updateHold(): void {
    let expectsCaller = false;
    for (const { job } of this.jobs.values())
      expectsCaller ||= job.table.promises.size > 0 || job.calls?.isWaiting === true;
    const holds = !this.ending && (!this.isWaiting || expectsCaller);
    if (holds !== this.holding) this.link.hold(holds);
    this.holding = holds;
    if (expectsCaller && this.isWaiting) this.stallTimer ??= this.lookForStall();
    else if (this.stallTimer) this.stallTimer = void timers.clearTimeout(this.stallTimer);
  }

  /** If nothing in the caller can answer either, the program should end, as it would under `Promise.all`. */
  private lookForStall(): Timer {
    const { steps } = this;
    const look = (): void => {
      this.stallTimer = undefined;
      const isStill = this.steps === steps && this.isWaiting && this.programCount === 0;
      const others = activeResources().filter((name) => !/^(PipeWrap|TTYWrap|MessagePort)$/.test(name));
      if (isStill && others.length === 0) this.link.send(Wire.frameOf(Wire.STALLED));
      else this.updateHold();
    };
    return timers.setTimeout(look, STALL_MS).unref();
  }

  /** Work that goes on may use relative paths, and keeps the worker in its folder. `batches` may be ending. */
  private rest(batches: number): void {
    if (!this.timerCount || this.batches.size > batches || this.waits > 0 || this.programCount > 0) return;
    if (this.timerCount() === 0 && !hasLeftovers(1 + openStreamCount())) leaveFolder();
  }

  seemsDirty({ settings }: ChildJob): boolean {
    if (!settings.reusable || this.batches.size > 1 || this.isDirty) return false;
    return this.programCount > 0 || hasLeftovers(1 + openStreamCount());
  }

  finalFlags(job: ChildJob): number {
    const { settings, ownValues } = job;
    this.rest(1);
    this.link.setBusy?.(this.batches.size > 1 || this.programCount > 0);
    // As with `setup`, what `make` has changed would outlast the call.
    if (!ownValues.isEmpty) return Wire.DIRTY;
    if (!settings.reusable || this.batches.size > 1) return 0;
    this.isDirty ||= this.seemsDirty(job);
    return this.isDirty ? Wire.DIRTY : 0;
  }

  loaded({ settings }: ChildJob, hasPackages: boolean): void {
    if (hasPackages && settings.fillsCores) optimiseLater('spawned');
    this.processState?.settle(hasPackages);
  }

  /** The caller may have sent the next call already. It then starts another worker for that. */
  private endIfStale(why: string | undefined): void {
    if (why === undefined) return;
    debug?.('this worker ends, because %s', why);
    this.link.send(Wire.frameOf(Wire.DYING, {}, Wire.jsonPacket({ reason: 'stale' })));
    this.link.exit();
  }

  divert(descriptor: number, body: Uint8Array, id: number | undefined, index: number): boolean {
    const mode = this.jobs.get(id ?? -1)?.job.settings.output ?? 'inherit';
    if (mode === 'relay')
      this.link.send(Wire.frameOf(Wire.OUTPUT, { job: id, index, count: descriptor }, { body, blobs: [] }));
    return mode !== 'inherit' || this.pipeOutput?.write(descriptor, body) === true;
  }

  /** A job's patches stay in force while it starts or runs, and those of a pool's own setup lie under all. */
  focus(job: ChildJob): void {
    const held = [...this.jobs.values()].map((each) => each.job);
    const isBusy = (each: ChildJob): boolean =>
      each.settings.isBase === true || !each.invoke || [...this.batches].some((batch) => batch.job === each);
    this.layers.arrange(
      [...held.filter((each) => each !== job && isBusy(each)), job].map(({ table }) => table.patches),
    );
  }

  async prepared(job: ChildJob): Promise<unknown> {
    return job === this.base?.job || this.base?.ready;
  }

  private receive(frame: Wire.Frame): void {
    this.steps++;
    if (LEADS_TO_WORK.includes(frame.type) && !enterFolder()) this.endIfStale('its folder is gone');
    if (frame.type === Wire.PING) this.answer(frame);
    if (frame.type === Wire.JOB) this.add(frame);
    const held = this.jobs.get(frame.job);
    if (!held) return;
    const { job } = held;
    if (frame.type === Wire.RUN) void this.run(held, frame);
    else if (frame.type === Wire.HALT) job.halted = true;
    else if (frame.type === Wire.DROP) void this.drop(held, frame.count > 0);
    else if (frame.type === Wire.ANSWER) void this.answerCall(job, frame);
    else if (frame.type === Wire.MESSAGE) job.mailbox.put(opened(job, frame));
    else if (frame.type === Wire.CHECK_IMPORT) job.importCheck = Wire.jsonOf(frame);
    else if (frame.type === Wire.SEGMENT) this.load(held, frame);
  }

  private load(held: Held, segment?: Wire.Frame): void {
    const { job } = held;
    if (!held.ready && job.settings.timeout !== undefined) this.link.send(Wire.frameOf(Wire.LOADING, { job: job.id }));
    if (segment) job.addSegment(segment);
    held.ready ??= this.start(held);
    this.updateHold();
  }

  /** An answer may need a class from a segment that is still being read. */
  private async answerCall(job: ChildJob, frame: Wire.Frame): Promise<void> {
    if (job.invoke) while (job.reading) await job.reading;
    job.calls?.receive(frame, () => job.decoderFor(frame));
  }

  tellOfWarning(warning: Bag): boolean {
    const [job] = [...this.jobs.values()].map((each) => each.job).filter((each) => each.settings.output !== 'ignore');
    if (job) this.link.send(Wire.frameOf(Wire.PROCESS_WARNING, { job: job.id }, Wire.jsonPacket(warning)));
    return job !== undefined;
  }

  needsScope({ settings, table }: ChildJob): boolean {
    if (settings.timeout === undefined && !settings.isPooled) return false;
    // An item that waits for a promise of the caller's makes room for another.
    const isNeeded = settings.concurrency !== 1 || this.batches.size > 1 || table.promises.size > 0;
    this.hasItemScopes ||= isNeeded;
    return isNeeded;
  }

  private answer({ batch: id }: Wire.Frame): void {
    const die = (): void => {
      this.flush();
      this.link.send(Wire.frameOf(Wire.DYING, {}, Wire.jsonPacket({ reason: 'woken' })));
      this.link.die();
    };
    for (const batch of this.batches) if (batch.order.batch === id) batch.stop(die);
    this.link.send(Wire.frameOf(Wire.PONG));
  }

  readInput(): void {
    for (const { job } of this.jobs.values())
      if (job.settings.warns) this.link.send(Wire.frameOf(Wire.READ_STDIN, { job: job.id }));
  }

  started(program: ChildProcess): void {
    const tell = (count: number): unknown => this.link.send(Wire.frameOf(Wire.PROGRAM, { index: program.pid, count }));
    tell(1);
    this.programCount++;
    program.once('exit', () => {
      tell(0);
      this.programCount--;
    });
    if (this.hasItemScopes) ItemScope.addProgram(program);
  }

  private add(frame: Wire.Frame): void {
    const settings = Wire.jsonOf<Settings>(frame);
    if (settings.reusable) {
      this.processState ??= new ProcessState(this.given.role !== 'thread');
      // Each call starts the worker at one batch, whatever it has asked of the last.
      this.tuner?.waiting(0);
      this.tuner = undefined;
    }
    this.endIfStale(this.processState?.enter());
    // Packages read these as they load.
    if (!settings.isBase) process.argv = settings.argv ?? [...ownArgv];
    const relocate = settings.projectRoot === undefined ? undefined : relocator(settings.projectRoot, process.cwd());
    const origin = this.given.origin(this.link, frame.job);
    if (!origin.inherited) countFrom(settings.timeOrigin, !relocate);
    const job = new ChildJob(frame.job, frame.index, settings, this, origin, relocate);
    job.table.onWait = () => {
      for (const batch of this.batches) if (batch.job === job) batch.send(Wire.WAITING);
    };
    const said = new Set<string>();
    job.table.onWarning = (message, code) => {
      if (settings.warns && !said.has(message))
        this.link.send(Wire.frameOf(Wire.WARNING, { job: job.id }, Wire.jsonPacket([message, code])));
      said.add(message);
    };
    job.table.onTrap = (error) => {
      job.halted = true;
      this.link.send(Wire.frameOf(Wire.BROKEN, { job: job.id, count: 1 }, encodeThrown(error, -1, job.encodeOptions)));
    };
    if (settings.isPooled && this.isOneOfGroup) keepLowNumbersFree();
    const isRunning = (): boolean => [...this.batches].some((batch) => batch.job === job);
    const unguard =
      settings.descriptors &&
      guardDescriptors(
        settings.descriptors.filter(({ number }) => number !== this.link.descriptor),
        job.table.onTrap,
        isRunning,
      );
    const held = { job, unguard };
    this.jobs.set(job.id, held);
    if (settings.isBase) this.base = held;
    if (job.inherited) this.load(held);
  }

  private async start(held: Held): Promise<boolean> {
    const { job } = held;
    const base = held === this.base ? undefined : this.base;
    if (base && !base.job.invoke && !(await base.ready)) return false;
    const isReady = await this.attempt(job, Wire.BROKEN, () => job.start(base?.job.worker));
    this.rest(0);
    if (isReady) this.link.send(Wire.frameOf(Wire.READY, { job: job.id }));
    return isReady;
  }

  private async attempt(job: ChildJob, failureType: number, step: () => Promise<void>): Promise<boolean> {
    this.waiting(job, 1);
    try {
      await step();
      return true;
    } catch (error) {
      this.link.send(Wire.frameOf(failureType, { job: job.id, count: 1 }, encodeThrown(error, -1, job.encodeOptions)));
      return false;
    } finally {
      this.waiting(job, -1);
    }
  }

  private async run({ job, ready }: Held, order: Wire.Frame): Promise<void> {
    if (this.isOneOfGroup) outlastHandled(order.flags);
    const batch = new Batch(job, order, this);
    this.link.setBusy?.(true);
    batch.send(Wire.TAKEN);
    this.batches.add(batch);
    const isReady = await ready;
    while (job.reading) await job.reading;
    if (isReady) await (job.limit ? job.limit(() => batch.run()) : batch.run());
    this.batches.delete(batch);
    saveCompiled();
  }

  private async drop({ job, ready, unguard }: Held, isAwaited: boolean): Promise<void> {
    const { hasTeardown, reusable } = job.settings;
    if (hasTeardown || isAwaited || !job.ownValues.isEmpty) {
      await ready;
      while (job.reading) await job.reading;
      enterFolder();
      const isClean = await this.attempt(job, Wire.DROPPED, () => job.teardown().then(drainOutput));
      this.pipeOutput?.catchUp();
      this.rest(0);
      if (isClean) this.link.send(Wire.frameOf(Wire.DROPPED, { job: job.id }));
    }
    // Without a teardown this is synchronous, so that it is over before the next call's frames are read.
    this.layers.remove(job.table.patches);
    unguard?.();
    this.jobs.delete(job.id);
    if (context.worker === job.worker && reusable) context.worker = undefined;
    if (reusable && !this.isDirty && job.ownValues.isEmpty) this.endIfStale(this.processState?.leave(job.settings));
  }

  /** Nobody is left to work for. An idle worker still ends as Node does, with all its exit hooks and its profile. */
  private callerGone(): void {
    if (this.batches.size > 0 || this.programCount > 0) this.link.die();
  }

  private end(): void {
    // The caller lets a worker go only when it has no item. So it has died, and the watchdog may come too late.
    if (this.waits > 0 && this.batches.size > 0) this.link.die();
    this.ending = true;
    if (!this.values.isEmpty || process.listenerCount('exit') + process.listenerCount('beforeExit') > 2) enterFolder();
    this.updateHold();
    const leave = (): unknown => timers.setTimeout(() => this.link.exit(), GRACE_MS).unref();
    // An error in `dispose` is an unhandled rejection, which the caller hears of.
    if (this.values.isEmpty) leave();
    else void this.values.dispose().finally(leave);
  }
}

function opened(job: ChildJob, frame: Wire.Frame): () => unknown {
  return () => {
    try {
      return job.decode(frame);
    } catch (error) {
      throw asTransferError(error, 'message', frame.index);
    }
  };
}

/** Makes this process or thread a worker. It runs until the link ends. */
export function serve(start: WorkerStart): void {
  const { role } = start;
  const isProcess = role !== 'thread';
  publishContext();
  const child = new Child(start);
  watchOutput((...written) => child.divert(...written));
  child.isOneOfGroup = role === 'pool';
  if (child.isOneOfGroup) child.pipeOutput = new PipeOutput(child.link);
  if (role !== 'fork') watchInput(isProcess, () => child.readInput());
  forwardWarnings((warning) => child.tellOfWarning(warning));
  if (isProcess) guardDescriptorPaths();
  watchModules();
  watchPrograms((program) => child.started(program));
  reportDeaths(child.link, child, isProcess);
  if (role === 'pool') outlastInterrupts();
}
