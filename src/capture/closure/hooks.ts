import type { Rewritten } from '../compile/units';
import type { FunctionRecord } from './record';

/** Lets another part of the library see, and change, the user's functions as they are carried. */
export interface CodeHooks {
  /** JSON for the worker. A function without notes is left alone. `all` are the functions of the same value. May refuse. */
  notesOn(record: FunctionRecord, all: Map<unknown, FunctionRecord>): unknown;
  /** Gives nothing for a function that can run as it was written. */
  rewrite(text: string, record: FunctionRecord): Rewritten | undefined;
  /** Whether each variable that the user's code assigns must be a cell, so that its writes can be logged. */
  readonly logsVariables?: boolean;
  /** Whether an object that a function assigns to must cross whole. */
  readonly isMerging?: boolean;
}
