// Stops a file descriptor of the caller's from being used in a worker, before anything is read or written.

import { kindOfDescriptor, probe } from '../common/descriptors';
import { CaptureError } from '../common/errors';
import { builtin, once } from '../common/lazy';
import { type AnyFunction, type Bag, noop } from '../common/values';
import type { Descriptor } from '../wire/settings';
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

function watch(holder: Bag, key: string, numbersIn: (first: unknown) => unknown[]): void {
  const original = holder[key] as AnyFunction;
  holder[key] = function (this: unknown, ...args: unknown[]): unknown {
    for (const number of numbersIn(args[0])) check(number);
    return original.apply(this, args);
  };
}

/** Below the `fs` module, since streams and packages hold its functions from before. */
const watchBindings = once(() => {
  const { noDeprecation } = process;
  const bindingOf = (name: string): Bag => (process as unknown as { binding(name: string): Bag }).binding(name);
  const stdioOf = (options: unknown): unknown[] => ((options as { stdio?: Bag[] }).stdio ?? []).map(({ fd }) => fd);
  Reflect.set(process, 'noDeprecation', true);
  try {
    const fs = bindingOf('fs');
    for (const key of Object.keys(fs))
      if (/^[a-z]/.test(key) && typeof fs[key] === 'function') watch(fs, key, (first) => [first]);
    watch(bindingOf('spawn_sync'), 'spawn', stdioOf);
    watch(builtin('child_process').ChildProcess.prototype as unknown as Bag, 'spawn', (options) =>
      [(options as Bag).stdio].flat(),
    );
  } catch {
    // The permission model hides the bindings.
  } finally {
    Reflect.set(process, 'noDeprecation', noDeprecation);
  }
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
