// Stops a file descriptor of the caller's from being used in a worker, before anything is read or written.

import { kindOfDescriptor, probe } from '../common/descriptors';
import { CaptureError } from '../common/errors';
import { builtin, once } from '../common/lazy';
import { type Bag, noop } from '../common/values';
import type { Descriptor } from '../wire/settings';
import { beforeCall, beforeSpawn, bindingOf } from './bindings';
import { TO_CALLER } from './link';

interface Guard extends Descriptor {
  onUse(error: Error): void;
}

let guards: Guard[] = [];
/** Held open, so that no file of the worker's own gets one of the caller's numbers. */
const placeholders = new Set<number>();

function check(value: unknown): void {
  const guard = typeof value === 'number' && !probe.isOn && guards.findLast(({ number }) => number === value);
  if (!guard || kindOfDescriptor(guard.number) === 'file') return;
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

function reserve(wanted: Set<number>): void {
  const { openSync, closeSync } = builtin('fs');
  const highest = Math.max(...wanted);
  const opened: number[] = [];
  try {
    while ((opened.at(-1) ?? 0) < highest) opened.push(openSync(builtin('os').devNull, 'r'));
  } catch {
    // With no descriptor left, the worker can open no file of its own either.
  }
  for (const number of opened) wanted.has(number) ? placeholders.add(number) : closeSync(number);
}

/** Gives the way to lift the guard. */
export function guardDescriptors(descriptors: Descriptor[], onUse: (error: Error) => void): () => void {
  const added = descriptors.filter(({ number }) => number !== TO_CALLER).map((each) => ({ ...each, onUse }));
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
