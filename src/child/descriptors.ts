// Stops a file descriptor of the caller's from being used in a worker, before anything is read or written.

import { kindOfDescriptor, probe } from '../common/descriptors';
import { CaptureError } from '../common/errors';
import { beforeCall, beforeOpen, beforeSpawn, bindingOf } from '../common/hooks/bindings';
import { builtin, once } from '../common/lazy';
import { type Bag, noop } from '../common/values';
import type { Descriptor } from '../wire/settings';

interface Guard extends Descriptor {
  onUse(error: Error): void;
  /** Whether a use of the number can be one of the caller's. */
  applies(): boolean;
}

/** A worker that keeps files open from one job to the next has them above this, where few of the caller's are. */
const KEPT_FREE = 128;

let guards: Guard[] = [];
/** Held open, so that no file of the worker's own gets one of the caller's numbers. */
const placeholders = new Set<number>();
const keptFree = new Set<number>();

function check(value: unknown): void {
  const guard =
    typeof value === 'number' && !probe.isOn && guards.findLast(({ number, applies }) => number === value && applies());
  if (!guard) return;
  const error = new CaptureError(guard.message, guard.path);
  guard.onUse(error);
  throw error;
}

const watchBindings = once(() => {
  const fs = bindingOf('fs');
  for (const key of Object.keys(fs ?? {})) if (/^[a-z]/.test(key)) beforeCall(fs, key, check);
  beforeSpawn(({ stdio }) => {
    for (const each of (stdio ?? []) as Bag[]) check(each.fd);
  });
});

/** Opens every free number up to `highest`. */
function openUpTo(highest: number, path: string): number[] {
  const opened: number[] = [];
  try {
    while ((opened.at(-1) ?? 0) < highest) opened.push(builtin('fs').openSync(path, 'r'));
  } catch {
    // With no descriptor left, the worker can open no file of its own either.
  }
  return opened;
}

/** They are open on a folder, so that reading one fails as writing does. Under a low limit, none is taken. */
export const keepLowNumbersFree = once((): void => {
  const opened = openUpTo(KEPT_FREE * 4, '/');
  const hasRoom = (opened.at(-1) ?? 0) >= KEPT_FREE * 4;
  for (const number of opened) hasRoom && number < KEPT_FREE ? keptFree.add(number) : builtin('fs').closeSync(number);
});

function reserve(wanted: Set<number>): void {
  for (const number of openUpTo(Math.max(...wanted), builtin('os').devNull))
    wanted.has(number) ? placeholders.add(number) : builtin('fs').closeSync(number);
}

/** Node's own descriptors in a worker are pipes and the like. */
function isWorkersOwn(number: number): boolean {
  return !placeholders.has(number) && !keptFree.has(number) && /^(file|device)$/.test(kindOfDescriptor(number) ?? '');
}

/** Gives the way to lift the guard. `isRunning` says whether the job that has these numbers is at work. */
export function guardDescriptors(
  descriptors: Descriptor[],
  onUse: (error: Error) => void,
  isRunning: () => boolean,
): () => void {
  const added = descriptors.map((each): Guard => {
    // Where both sides have opened a file under the number that a variable holds, no use of it can be trusted.
    const isInDoubt = each.isHeld && isWorkersOwn(each.number);
    return { ...each, onUse, applies: () => !isWorkersOwn(each.number) || (isInDoubt && isRunning()) };
  });
  if (added.length === 0) return noop;
  watchBindings();
  reserve(new Set(added.map(({ number }) => number)));
  guards.push(...added);
  return () => {
    guards = guards.filter((guard) => !added.includes(guard));
    for (const number of placeholders) {
      if (guards.some((guard) => guard.number === number)) continue;
      placeholders.delete(number);
      builtin('fs').closeSync(number);
    }
  };
}

const PATH_USES = ['readFileUtf8', 'writeFileUtf8', 'copyFile', 'stat', 'access', 'existsSync'];

/** A shell's `<(…)` gives a path such as /dev/fd/63. In a worker that is nothing, or a pipe of Node's or forkoff's. */
export function guardDescriptorPaths(): void {
  const look = (path: unknown): void => {
    const [, digits] = (typeof path === 'string' && /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(path)) || [];
    if (!(Number(digits) > 2) || isWorkersOwn(Number(digits))) return;
    throw new CaptureError(
      `fn uses ${path}, a descriptor of the caller's, which a worker does not have.\nRead it before the call, or through the caller: const read = inCaller((path) => readFileSync(path)).`,
      'fn',
    );
  };
  beforeOpen(look);
  const fs = bindingOf('fs');
  for (const key of PATH_USES) beforeCall(fs, key, look);
}
