// The one interface between the scheduler and whatever runs items.

import type { AsyncResource } from 'node:async_hooks';
import type { ItemParts } from '../capture/item-parts';
import type { Plan } from '../capture/plan';
import type { NameReading } from '../codec/decoding';
import type { Encoder } from '../codec/encoder';
import type { Table } from '../codec/table';
import type { Packet } from '../codec/writer';
import type { Snapshot } from '../objects/snapshot';
import type { CheckedImport } from '../packages/caller/fresh-import';
import type { SharedState } from '../shared-state/watch';
import type { ExitReport, PlanParts, Settings } from '../wire/settings';
import type { ListedBytes } from '../writes/bytes/listed';
import type { ProgramWrites } from '../writes/caller';
import type { Costs } from './costs';

/** How values cross between the caller and the workers of one program. */
export interface Transfer {
  /** The objects that results may refer to by number. */
  readonly table: Table;
  readonly naming: NameReading;
  /** What each worker must read before its items. More may be added. */
  readonly segments: Packet[];
  /** Whether workers have values to dispose of. */
  readonly disposes: boolean;
  /** For what goes to a worker. `trustsTable` says that the table's objects have not changed since the call was made. */
  encoder(trustsTable: boolean, copiesBytes?: boolean, numbersLive?: boolean): Encoder;
  /** The items that workers have already, by index. */
  readonly items?: readonly unknown[];
  /** Replies to a worker's `IDENTIFY`. */
  identify?(question: Packet): number;
  /** Tells of each new segment. Gives the way to stop. */
  watch(watcher: () => void): () => void;
}

/** What to run, and how. */
export interface Program {
  parts: PlanParts;
  settings: Settings;
  /** Absent where items run in the caller, on its own values. */
  transfer?: Transfer;
  /** Set if the closure has been captured. */
  plan?: Plan;
  /** What the plan's packages have been compared with. */
  freshImport?: CheckedImport;
  writes?: ProgramWrites;
  bytes?: ListedBytes;
  itemParts?: ItemParts;
  /** Made at the first call of an `inCaller` function. */
  sharedState?: SharedState;
  costs?: Costs;
  /** With `reportsFiles`, gets the files that workers have loaded, before the results that may depend on them. */
  onFiles?(files: string[]): void;
  /** Whether the objects of the plan are unchanged whenever items refer to them. */
  trustsPlan: boolean;
}

/** A program for workers that are not the caller. */
export interface RemoteProgram extends Program {
  transfer: Transfer;
}

/** What a back end makes a program of. */
export interface ProgramRequest extends Pick<Program, 'parts' | 'settings' | 'trustsPlan'> {
  /** Whether writes come back. */
  merges: boolean;
  /** The option `writes`, if it is a list. */
  list?: object[];
  /** Whether `thisArg` was given, even as `undefined`. */
  hasThisArg: boolean;
  /** All the items, if they are known. */
  items?: readonly unknown[];
  /** Whether no item holds an object, so that only the members which are used need cross. */
  narrows?: boolean;
  /** The job of a pool's own `setup`. */
  base?: Assignment;
}

export interface Assignment<P extends Program = Program> {
  id: number;
  program: P;
  /** By index, what the items of a lazy source held when they were yielded. */
  snapshots?: Map<number, Snapshot>;
  /** The asynchronous context that an item was given in. */
  contextOf?(index: number): AsyncResource | undefined;
  /** Runs a function from `inCaller` that the item has called. */
  callFor?(index: number, run: () => unknown): unknown;
}

export type RemoteJob = Assignment<RemoteProgram>;

export interface Order<P extends Program = Program> {
  id: number;
  job: Assignment<P>;
  start: number;
  items: unknown[];
  /** `CAREFUL` and `SUSPECT`. */
  flags: number;
  /** After this long the worker hands back the items that it has not started. */
  budgetMs: number;
}

export interface Failure {
  error: unknown;
  /** With `writes: 'merge'`, what the item had done by then. */
  log?: unknown[];
}

/** The next `count` items of a batch have ended: with `values`, or, one alone, with `failure`. */
export interface Report {
  /** That of its first item. A cluster may run a batch twice, and both runs report. By default, the batch's next. */
  index?: number;
  count: number;
  /** What its items changed in the listed bytes. */
  changedBytes?: Packet;
  values?: unknown[];
  durations?: number[];
  /** The size of `values` on the wire. */
  bytes?: number;
  failure?: Failure;
  ms: number;
  /** `FINAL`, and what the worker says of itself with it. */
  flags: number;
}

export interface Ending {
  exitCode: number | null;
  signal: NodeJS.Signals | null;
  /** Why it never started, or what ended it. */
  error?: unknown;
  neverStarted?: boolean;
  words?: ExitReport;
  /** Whether the back end itself ended it, for passing `timeout`. */
  timedOut?: boolean;
}

export interface Listener {
  /** Only of a job with a timeout. */
  loading(job: Assignment): void;
  ready(job: Assignment): void;
  /** The job cannot run on this worker. */
  broken(job: Assignment, error: unknown): void;
  /** The worker has read the batch. If it dies before that, no item of the batch has run. */
  taken(batch: number): void;
  /** Only of a job with a timeout. */
  started(batch: number): void;
  report(batch: number, report: Report): void;
  /** The items behind the running one, which is at `index`, are handed back. */
  returned(batch: number, index?: number): void;
  /** The running item waits for a promise of the caller's. */
  waiting(batch: number): void;
  output(job: Assignment, index: number, descriptor: number, bytes: Uint8Array): void;
  message(job: Assignment, open: () => unknown): void;
  /** With `concurrency: 'auto'`: how many batches the worker now wants at once. */
  setConcurrency(count: number): void;
  pong(): void;
  ended(ending: Ending): void;
}

export interface Worker {
  readonly pid: number | undefined;
  /** Whether it has ever been ready for a job, of this call or an earlier one. */
  readonly hasWorked: boolean;
  /** Whether items have left something in it, so that it should serve no other call. */
  readonly isDirty?: boolean;
  /** Set for the caller itself, under `processes: 'auto'`. */
  readonly isCaller?: boolean;
  /** `id` is the one that `currentWorker` gives. */
  attach(id: number, listener: Listener): void;
  /** Sends a job, or what has been added to its plan since. */
  load(job: Assignment): void;
  /** Starts a batch, and gives how many of its items it took. Throws if the first cannot be sent. */
  run(order: Order): number;
  /** Asks that no further item of the job starts. */
  halt(job: Assignment): void;
  /** Runs the job's teardown, and forgets it. */
  drop(job: Assignment): Promise<void> | undefined;
  /** Answered with `pong` once the worker's event loop is free. The item of `batch` does nothing from then on. */
  ping(batch: number): void;
  /** Whether the worker keeps the caller alive. */
  hold(on: boolean): void;
  /** Lets it end by itself. */
  end(): void;
  kill(): void;
}

export interface CallerWorker extends Worker {
  /** The time that its items have kept the event loop busy. */
  readonly busyMs: number;
  /** From now on, it lets the event loop turn between synchronous items. */
  shareLoop(): void;
  /** The longest that it has kept the event loop since then, in batches of its mean length. */
  readonly longestTurn: number;
  /** Runs the batches that it has been given. That cannot be done in `run`, which the scheduler must return from first. */
  work(): void;
}

/** What a scheduler needs of a back end. */
export interface WorkerSource {
  readonly name: string;
  /** Settings that the back end needs in every job. */
  readonly settings?: Partial<Settings>;
  /** Whether the workers' output must pass through the caller. */
  readonly relaysOutput?: boolean;
  /** The least that a batch should take, in ms, where a message is dear. */
  readonly batchMs?: number;
  /** Whether it enforces `timeout` itself, and tells of a batch's start only with its end. */
  readonly keepsTime?: boolean;
  /** How many workers to use when `processes` is not given. */
  readonly size?: number;
  /** Gives a worker; with `fresh`, one that has run nothing yet. Failure to start is reported through `ended`. */
  start(fresh: boolean): Worker;
  /** Takes an idle worker back for a later call. Gives false if it does not keep workers. */
  keep?(worker: Worker): boolean;
  /** Called once no worker is left. */
  close?(): void;
}

export interface Backend extends WorkerSource {
  /** Whether its workers can start only once a program has been prepared. */
  readonly startsLate?: boolean;
  /** Takes the snapshot. This back end's workers are only ever given programs that it has prepared. */
  prepare(draft: ProgramRequest): Program;
}
