// What `processes: 'auto'` means for the other options.

import { everyCore } from '../common/cores';
import { optionError } from '../common/errors';
import { isSet } from './backends';
import type { AnyOptions, GivenOptions } from './types';

const NEED_A_WORKER: (keyof AnyOptions)[] = [
  'timeout',
  'isolate',
  'recycle',
  'env',
  'cwd',
  'execArgv',
  'setup',
  'teardown',
  'output',
  'checkpoint',
];

/** Gives the options with a number of processes, or with none if the items start in the caller. */
export function resolveAuto(given: GivenOptions, isModule: boolean): [AnyOptions, startsInCaller: boolean] {
  if (given.processes !== 'auto') return [given as AnyOptions, false];
  const { backend = 'process' } = given;
  const cannotMerge = isModule || given.checkpoint !== undefined || (backend === 'inline' && Boolean(given.retries));
  if (given.writes === 'local' && !cannotMerge)
    throw optionError(
      "`writes: 'local'` cannot be used with `processes: 'auto'`: writes would be kept or lost, by where each item ran. Leave it out, or pass `writes: []` if they do not matter.",
    );
  const isCluster = typeof backend !== 'string';
  const options: AnyOptions = {
    ...(!isCluster && { concurrency: 'auto' }),
    writes: cannotMerge ? 'local' : 'merge',
    ...given,
    processes: undefined,
  };
  const startsInCaller =
    !isModule && (backend === 'process' || backend === 'fork') && !NEED_A_WORKER.some((name) => isSet(options, name));
  return [startsInCaller || isCluster ? options : { ...options, processes: everyCore() }, startsInCaller];
}
