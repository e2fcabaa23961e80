// What a worker is told about a job, besides its plan; and what it says when it dies.

import type { CallKind } from '../common/invoke';
import type { TimeOrigin } from '../common/time-origin';
import type { Wanted } from '../common/wanted';
import type { Memory } from '../writes/bytes/changes';
import type { WriteSettings } from '../writes/notes';

export interface ModuleFunction {
  url: string;
  export: string;
}

/** One that the caller has open, with the error for a worker that uses it. */
export interface Descriptor {
  number: number;
  message: string;
  path: string;
  /** Whether it is a file's, and a variable holds it. */
  isHeld: boolean;
}

export interface Settings {
  call: CallKind;
  returns: Wanted;
  module?: ModuleFunction;
  /** Whether the plan is a pool's own `setup` and `teardown`, around every other job. */
  isBase?: boolean;
  /** Whether a batch goes on after a failed item. */
  continues?: boolean;
  /** Whether each value is followed by its item's duration. */
  timed?: boolean;
  timeout?: number;
  /** Whether the caller may end a waiting item, so that one which can never settle is no fault. */
  patient?: boolean;
  /** `null` stands for no limit. */
  concurrency: number | null;
  /** Whether the worker says how many batches it wants at once. */
  paces?: boolean;
  /** Whether it says when it does little but wait. */
  tellsOfIdling?: boolean;
  /** `relay` sends output to the caller, which prints it. */
  output: 'inherit' | 'relay' | 'ignore';
  /** Where results go with the file strategy. */
  folder?: string;
  memoryMb?: number;
  /** Whether the worker may serve another call afterwards. */
  reusable?: boolean;
  /** Whether it may serve other calls meanwhile. */
  sharesWorker?: boolean;
  /** Whether the worker is a pool's or the command's. Its values from `perProcess` then last as long as it does. */
  isPooled?: boolean;
  sharesMemory?: boolean;
  /** Whether there is a process at work on every core. */
  fillsCores?: boolean;
  warns?: boolean;
  /** Absent if lost writes are not looked for. */
  writes?: WriteSettings;
  /** Whether the listed bytes must be compared after each item, since its writes may not count. */
  comparesEach?: boolean;
  hasTeardown?: boolean;
  reportsFiles?: boolean;
  /** The caller's project folder, when the worker may be on another machine. */
  projectRoot?: string;
  argv?: string[];
  /** Whether the caller has a `process.send`. */
  hasSupervisor?: boolean;
  descriptors?: Descriptor[];
  depth: number;
  /** When the caller's process started, as `Date.now` gives it. */
  startedAt: number;
  timeOrigin: TimeOrigin;
}

/** The values at the start of a plan, in order. */
export type PlanParts = [
  fn: unknown,
  thisArg: unknown,
  array: unknown,
  setup: unknown,
  teardown: unknown,
  writes?: object[],
  /** The typed arrays and buffers that `writes` has or holds. */
  memories?: Memory[],
];

export interface ExitReport {
  /** `woken`: an item that had been ended was about to go on. `stale`: it cannot serve another call. */
  reason: 'exit' | 'abort' | 'uncaught' | 'rejection' | 'stuck' | 'woken' | 'stale';
  /** For the command: whether it came from what another task, or `afterFork`, had left running. */
  isForeign?: boolean;
  /** With `stuck`: whether the worker is a fork, where the caller's promises never settle. */
  isForked?: boolean;
  /** An uncaught error, as serialize-error gives it. */
  error?: unknown;
}

/** What a thread is started with. */
export interface ThreadData {
  /** It puts the system's number for itself here. */
  task: Int32Array;
  backlog: Int32Array;
  /** The size of stdout and of stderr, where that is a terminal. */
  terminals: ({ columns: number; rows: number } | undefined)[];
}
