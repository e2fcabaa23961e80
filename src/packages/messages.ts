// What the caller, a fresh import and a worker tell each other about packages.

import type { Description, ImportRequest, NoiseQuestion } from './description';
/** The answer is a description or, with `noise`, the ids of the places that differ. */
export interface FreshQuestion {
  request: ImportRequest;
  argv: string[];
  noise?: NoiseQuestion[];
  /** Whether they are looked at before the packages' start-up is over, as in a description. */
  isAtOnce?: boolean;
}

/** Asks a worker whether its own import is as a cached description says. */
export interface ImportCheck {
  request: ImportRequest;
  description: Description;
}

/** Why a worker's packages may not be the caller's. */
export interface ImportDoubts {
  /** The files that have changed since the caller started. */
  newer: string[];
  /** The places that are not as an `ImportCheck` has them. */
  differing: NoiseQuestion[];
}

/** What a fresh import has depended on, besides its own files and the environment. */
export interface ImportInputs {
  opened: string[];
  lookedFor: string[];
  readsArguments: boolean;
  /** There is no telling what a program depends on. */
  startsPrograms: boolean;
}
