// One call at a time has a checkpoint: each keeps its own idea of what the log holds, and where.

import { partsToCapture } from '../backends/captured-program';
import type { Program } from '../backends/types';
import { optionError } from '../common/errors';
import { makeFolder } from '../common/files';
import { builtin } from '../common/lazy';
import { isObject } from '../common/values';
import { lockAtOnce, lockFolder } from '../jobs/lock';
import { pathOf } from '../options/resolve';
import type { Checkpoint } from '../options/types';
import { planOf } from '../packages/caller/plan';
import { CheckpointStore, unusable } from './store';

/** By real path, those that this process has open. */
const open = new Map<string, { store: CheckpointStore; isSettled(): boolean }>();

/** Gives a promise if another's lock must be looked into. `isSettled` is of the call, whose items may outlast it. */
export function openCheckpoint(
  option: string | URL | Checkpoint,
  program: Program,
  isSettled: () => boolean,
): CheckpointStore | Promise<CheckpointStore> {
  const { dir: given, onChange }: Checkpoint = isObject(option) && 'dir' in option ? option : { dir: option };
  const dir = pathOf(given);
  const parts = partsToCapture(program);
  // Where nothing is captured, this only finds the code and the values that the results depend on.
  const plan =
    program.plan ??
    planOf(
      parts.map((part) => ['fn', part]),
      { leavesOut: true },
    );
  const openWith = (unlock: () => void): CheckpointStore => {
    const real = builtin('fs').realpathSync(dir);
    const release = (): void => {
      open.delete(real);
      unlock();
    };
    try {
      const store = new CheckpointStore(dir, onChange, program, plan, release);
      open.set(real, { store, isSettled });
      return store;
    } catch (error) {
      release();
      throw error;
    }
  };
  let unlock: (() => void) | undefined;
  try {
    makeFolder(dir);
    const earlier = open.get(builtin('fs').realpathSync(dir));
    if (earlier && !earlier.isSettled())
      throw optionError(`Another call is using the checkpoint in ${dir}. Await it first, or give each its own folder.`);
    earlier?.store.close();
    unlock = lockAtOnce(dir);
  } catch (error) {
    throw unusable(error, dir);
  }
  return unlock ? openWith(unlock) : lockFolder(dir, '`checkpoint`').then(openWith);
}
