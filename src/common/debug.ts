import { builtin } from './lazy';

/** Logs to stderr under `NODE_DEBUG=forkoff`; `undefined` otherwise, so that `debug?.(…)` costs nothing. */
export const debug: ((format: string, ...values: unknown[]) => void) | undefined =
  process.env.NODE_DEBUG && builtin('util').debuglog('forkoff').enabled
    ? builtin('util').debuglog('forkoff')
    : undefined;

export function warn(message: string, code: string): void {
  process.emitWarning(message, { type: 'ForkoffWarning', code });
}

const warned = new Set<string>();

export function warnOnce(message: string, code: string): void {
  if (!warned.has(message)) warn(message, code);
  warned.add(message);
}
