import type { Rewritten } from '../compile/units';
import type { FunctionRecord } from './record';

/** Lets another part of the library see, and change, the user's functions as they are carried. */
export interface CodeHooks {
  /** JSON for the worker. A function without notes is left alone. `all` are the functions of the same value. May refuse. */
  notesOn(record: FunctionRecord, all: Map<unknown, FunctionRecord>): unknown;
  /** Gives nothing for a function that can run as it was written. */
  rewrite(text: string, record: FunctionRecord): Rewritten | undefined;
  /** Whether even a function that is only this source must go through the hooks. */
  needsAnalysis(source: string): boolean;
  /** Whether each variable that the function assigns must be a cell, so that its writes can be logged. */
  logsVariablesOf(fn: object): boolean;
  /** The option `writes`, if that is a list. */
  readonly list?: object[];
  /** Whether an object that a function assigns to must cross whole. */
  readonly isMerging?: boolean;
}
