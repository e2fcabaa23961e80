// A description says, as JSON, all that a fresh import of some packages holds.

import { loadFile } from '../capture/modules/load';
import { installedRoot } from '../capture/modules/ownership';
import type { Address, ModuleFile } from '../codec/externals';
import { ownValue } from '../common/values';

/** A primitive as text, or the number of a node. */
export type Token = string | number;

export interface DescribedNode {
  shape: string;
  slots?: string[];
  tokens?: Token[];
  list?: Token[];
  isFrozen?: true;
  /** For a function: the number of each of its scopes, outermost first. Absent if other functions lead to them all. */
  scopes?: number[];
  /** For a weak collection: the number of each key that is a node, and its value. */
  weak?: [key: number, value: Token][];
}

export interface DescribedScope {
  names: string[];
  tokens: Token[];
  /** Set if all functions with this number share one scope. Otherwise theirs only look alike, and each must be read. */
  isShared?: true;
  /** A variable that holds a function declared in the scope. That is new with each call, and so identifies the scope. */
  proof?: string;
}

export interface Description {
  /** The files, in the order in which they were loaded. */
  load: ModuleFile[];
  roots: [address: Address, node: number][];
  nodes: DescribedNode[];
  scopes: DescribedScope[];
  /** Whether the import drew a random number or kept its process id. If not, it has no noise. */
  mayDiffer?: boolean;
}

export interface ImportRequest {
  /** The files to load, in order. */
  load: ModuleFile[];
  /** The packages whose files are described. */
  compared: string[];
  /** The packages that are left as imported. What their files export is not described. */
  excluded: string[];
  /** Whether to describe what the files put in place of built-ins. */
  withStubs: boolean;
}

/** A variable, or a slot or the list of an object, with what the first import has there. */
export interface NoiseQuestion {
  id: string;
  address: Address;
  slot?: string;
  isList: boolean;
  was: string[];
}

export interface FreshImport {
  description: Description;
  /** The ids of the places in which a second fresh import differs, once its start-up is over. */
  noiseAmong(questions: NoiseQuestion[]): string[];
}

/** The exports of excluded packages, and their members. */
export function exportsOfExcluded({ load, excluded }: ImportRequest): Set<unknown> {
  const excludedValues = new Set<unknown>();
  for (const module of load.filter(({ file }) => excluded.includes(installedRoot(file) as string))) {
    try {
      const exports = loadFile(module) as object;
      for (const value of [exports, ...Object.keys(exports).map((key) => ownValue(exports, key))])
        excludedValues.add(value);
    } catch {
      // A module with top-level await cannot be read synchronously.
    }
  }
  return excludedValues;
}
