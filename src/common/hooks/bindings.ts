// Hooks below Node's modules, since streams and packages hold the modules' functions from before.
import type { AnyFunction, Bag } from '../values';

/** Gives nothing where the bindings are hidden, as under the permission model. */
export function bindingOf(name: 'fs' | 'spawn_sync' | 'process_wrap' | 'stream_wrap' | 'udp_wrap'): Bag | undefined {
  const isNoisy = !process.noDeprecation;
  if (isNoisy) Reflect.set(process, 'noDeprecation', true);
  try {
    return (process as unknown as { binding(name: string): Bag }).binding(name);
  } catch {
    return undefined;
  } finally {
    if (isNoisy) Reflect.deleteProperty(process, 'noDeprecation');
  }
}

/** Has `look` see the first argument of each call of a method or a class, before it runs. */
export function beforeCall(holder: Bag | undefined, key: string, look: (first: unknown) => void): void {
  const original = holder?.[key] as AnyFunction | undefined;
  if (!holder || typeof original !== 'function') return;
  holder[key] = function (this: unknown, ...args: unknown[]): unknown {
    look(args[0]);
    return new.target ? Reflect.construct(original, args) : original.apply(this, args);
  };
}

/** `look` gets the path of each file that is opened by name, to be read as bytes. */
export function beforeOpen(look: (path: unknown) => void): void {
  const fs = bindingOf('fs');
  for (const key of ['open', 'openFileHandle', 'ReadFileJob']) beforeCall(fs, key, look);
}

/** `look` gets the options of each program that is started, waited for or not. */
export function beforeSpawn(look: (options: { stdio?: unknown }) => void): void {
  const each = look as (first: unknown) => void;
  beforeCall(bindingOf('spawn_sync'), 'spawn', each);
  beforeCall((bindingOf('process_wrap')?.Process as { prototype: Bag } | undefined)?.prototype, 'spawn', each);
}
