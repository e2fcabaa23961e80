// A loader's hooks, such as tsx's, run on a thread that only ever answers the main one. So a worker can have a copy of it.

import type { ProgramRequest } from '../backends/types';
import { callSites } from '../common/call-sites';
import { builtin } from '../common/lazy';
import { isLoaded } from '../common/node-modules';
import { sourceOf } from '../common/values';

export function hasLoaderThread(): boolean {
  return isLoaded('internal/modules/esm/hooks');
}

/**
 * Whether a worker is likely to import something that only another program can give: the one that drives a module runner,
 * which has turned `import()` into a variable, or one that the loader has started.
 */
export function importsThroughProgram({ parts, settings }: ProgramRequest): boolean {
  const says = (words: RegExp): boolean =>
    parts.some((part) => typeof part === 'function' && words.test(sourceOf(part)));
  if (says(/\b__\w+_dynamic_import__\(/)) return true;
  if (!hasLoaderThread() || !(settings.module || says(/\bimport\s*\(/))) return false;
  const { readdirSync, readFileSync } = builtin('fs');
  const hasProgram = (task: string): boolean => readFileSync(`/proc/self/task/${task}/children`).length > 0;
  return readdirSync('/proc/self/task').some((task) => Number(task) !== process.pid && hasProgram(task));
}

/** A module's own code is called by `_compile` or `run`, and a hook by the steps before those. */
export function isInLoaderHook(): boolean {
  const nearest = callSites().find((site) => site.getFileName()?.startsWith('node:internal/modules/'));
  return /load|resolve/i.test(nearest?.getFunctionName() ?? '');
}
