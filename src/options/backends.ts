// Which options each back end can honour.

import { optionError } from '../common/errors';
import { isMemory } from '../writes/bytes/changes';
import type { AnyOptions, GivenOptions } from './types';

const UNAVAILABLE: Record<string, (keyof AnyOptions)[]> = {
  thread: ['cwd', 'isolate'],
  inline: ['cwd', 'env', 'execArgv', 'isolate', 'recycle', 'timeout', 'strategy', 'output'],
  cluster: ['cwd', 'env', 'execArgv', 'isolate', 'recycle', 'strategy', 'concurrency'],
};
const HARMLESS: AnyOptions = {
  isolate: false,
  strategy: 'pipe',
  output: 'inherit',
  concurrency: 1,
  timeout: Number.POSITIVE_INFINITY,
};

/** Whether the option asks for anything. */
export function isSet(options: AnyOptions, name: keyof AnyOptions): boolean {
  return options[name] !== undefined && options[name] !== HARMLESS[name];
}

export function checkAvailable(options: AnyOptions, backend: string): void {
  const name = UNAVAILABLE[backend]?.find((each) => isSet(options, each));
  if (name)
    throw optionError(
      `The ${backend} back end cannot honour \`${name}\`. Leave it out, or use { backend: 'process' }.`,
    );
}

export function forForking(options: GivenOptions): GivenOptions {
  const { backend, writes = [] } = options;
  if (backend !== 'fork') return options;
  if (typeof writes !== 'string' && writes.every((each) => isMemory(each))) return { ...options, writes };
  throw optionError(
    `${typeof writes === 'string' ? `\`writes: '${writes}'\`` : 'A list in `writes` of anything but typed arrays and buffers'} cannot be used with { backend: 'fork' }: a forked worker keeps what it writes. ` +
      'Return the values, or make the change in the caller: const add = inCaller((row) => rows.push(row)).',
  );
}

export function poolCannotFork(): Error {
  return optionError(
    "A Pool cannot have { backend: 'fork' }: its tasks come after the fork, so no worker would have them. Pass that to forkoff() itself, or leave it out.",
  );
}

/** Gives the options that keep the promise on this back end. Throws where none can. */
export function forMerging(options: AnyOptions, isModule: boolean, backend: string): AnyOptions {
  const refuse = (other: string, why: string): never => {
    throw optionError(
      `${Array.isArray(options.writes) ? 'A list in `writes`' : "`writes: 'merge'`"} cannot be used with ${other}: ${why} Leave one of them out, and return the values instead.`,
    );
  };
  if (options.checkpoint) refuse('`checkpoint`', 'a stored result does not bring its writes along.');
  if (isModule) refuse('{ module, export }', 'each worker has a module of its own, which the caller does not share.');
  if (backend !== 'inline') return options;
  if (options.retries || options.pool)
    refuse(
      `${options.pool ? '`pool`' : '`retries`'} on the inline back end`,
      'writes are made at once there, and cannot be ordered or taken back.',
    );
  return { ...options, processes: 1, concurrency: 1 };
}
