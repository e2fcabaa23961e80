// Whether this process can fork, and if not, why.

import { context } from '../common/context';
import { isMainThread } from '../common/launch';
import { builtin } from '../common/lazy';
import { isNative, messageOf } from '../common/values';
import { isSandboxed } from '../load/compiled';
import { IS_BUN } from '../load/runtime';
import { type Addon, loadAddon } from './addon';
import { type NodeInternals, readNodeInternals } from './node-internals';

export interface Tools {
  addon: Addon;
  node: NodeInternals;
  /** Absent if the program has put a generator of its own in its place. */
  random: (() => number) | undefined;
}

let checked: Tools | undefined;

/** Gives why there are none, if so. What the add-on assumes is checked here, before the first fork. */
export function forkingTools(): Tools | string {
  if (checked) return checked;
  if (IS_BUN || process.platform !== 'linux' || process.arch !== 'x64') return 'only Node on Linux x64 can fork';
  if (!isMainThread()) return 'the call is made from a worker thread';
  if (isSandboxed) return "the call is made from a test runner's sandbox";
  try {
    const addon = loadAddon();
    if (!addon) return 'the add-on has not been built';
    const random = isNative(Math.random) && Math.random.name === 'random' ? Math.random : undefined;
    addon.check();
    if (random) addon.findRandom(random(), 0);
    checked = { addon, node: readNodeInternals(), random };
    return checked;
  } catch (error) {
    return `the add-on cannot be used: ${messageOf(error)}`;
  }
}

/** Those that are known without trying. `hasFlags` says that workers must have other flags than the caller. */
export function obstacleToFork({ hasFlags }: { hasFlags: boolean }): string | undefined {
  if (hasFlags) return 'a fork cannot have other flags than the caller';
  const tools = forkingTools();
  if (typeof tools === 'string') return tools;
  if (builtin('inspector').url()) return 'a debugger is listening';
  // The variables that hold such a value could not be given a new one.
  if (context.recipes) return 'the program has values from perProcess, which each worker must make for itself';
  return undefined;
}
