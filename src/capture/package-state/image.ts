// An image describes everything that a fresh import of some packages holds, as JSON.

import { ownValue } from '../../common/values';
import type { Address, ModuleFile } from '../modules/externals';
import { loadFile } from '../modules/load';
import { installedRoot } from '../modules/ownership';

/** A primitive as text, or the number of a node. */
export type Token = string | number;

export interface ImageNode {
  shape: string;
  slots?: string[];
  tokens?: Token[];
  list?: Token[];
  isFrozen?: true;
  /** For a function that was looked into: the number of each of its scopes, outermost first. */
  scopes?: number[];
  /** For a weak collection: the number of each key that is a node, and its value. */
  weak?: [key: number, value: Token][];
}

export interface Image {
  roots: [address: Address, node: number][];
  nodes: ImageNode[];
  scopes: { names: string[]; tokens: Token[] }[];
}

export interface ImageRequest {
  /** The files to load, in order. */
  load: ModuleFile[];
  /** The packages whose files are described. */
  compared: string[];
  /** The packages that are left as imported. What their files export is not described. */
  fenced: string[];
  /** Words of the user's code. The functions under such keys are looked into first. */
  words: string[];
  /** Whether to describe what the files put in place of built-ins. */
  withStubs: boolean;
}

/** Asks a fresh process for an image; or, given one, for the places in which that process differs from it. */
export interface Reference {
  describe(request: ImageRequest): Image;
  differences(request: ImageRequest, image: Image): string[];
}

/** The exports of fenced packages, and their members. */
export function fenceOf({ load, fenced }: ImageRequest): Set<unknown> {
  const fence = new Set<unknown>();
  for (const module of load.filter(({ file }) => fenced.includes(installedRoot(file) as string))) {
    try {
      const exports = loadFile(module) as object;
      for (const value of [exports, ...Object.keys(exports).map((key) => ownValue(exports, key))]) fence.add(value);
    } catch {}
  }
  return fence;
}
