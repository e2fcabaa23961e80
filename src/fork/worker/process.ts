// Makes `process` the worker's own: its id, its listeners, its folder, and its way out.

import type { Domain } from 'node:domain';
import { builtin } from '../../common/lazy';
import { noop } from '../../common/values';
import type { Addon } from '../addon';
import type { NodeInternals } from '../node-internals';
import type { Tools } from '../obstacles';

/** Node's own listeners for the first two start and stop the watching of signals. */
const KEPT = /^(newListener|removeListener)$/;

/** A `FileHandle` that only the caller's stack held is garbage in a worker. Node warns as it closes one, and from 25 on throws. */
function isOfCollectedFile([event, error]: [string, ...unknown[]]): boolean {
  if (event !== 'warning' && !String(event).startsWith('uncaughtException')) return false;
  return error instanceof Error && /(FileHandle|file descriptor).* garbage collection/.test(error.message);
}

const { nextTick } = process;

/**
 * Between `beforeExit` and `exit`, Node reports a top-level await that is pending (`EmitProcessExitInternal` in
 * src/api/hooks.cc). That is the caller's, and V8 crashes on one whose stack was dropped. So the worker leaves first.
 */
async function exitUnlessRevived(addon: Addon): Promise<void> {
  // A tick that a microtask has queued comes after all that the listeners' own promises do.
  await undefined;
  nextTick(() => addon.hasWork() || exitWorker());
}

/** The caller's would be told of an item's uncaught error. The call's context would enter them again (lib/domain.js). */
function leaveDomains({ moduleOf }: NodeInternals): void {
  for (const domain of ((moduleOf('domain')?._stack ?? []) as Domain[]).toReversed()) {
    domain.exit();
    domain.enter = noop;
  }
}

export function ownProcess({ addon, node }: Tools): void {
  leaveDomains(node);
  Object.defineProperty(process, 'pid', { value: addon.pid() });
  if (process.hasUncaughtExceptionCaptureCallback()) process.setUncaughtExceptionCaptureCallback(null);
  process.exitCode = undefined;
  // Packages that run exit hooks wrap these two. And Node's own way out would clean up after the caller.
  const { emit } = builtin('events').prototype;
  const reallyExit = (code?: unknown): never => addon.exit(Number(code ?? 0));
  function emitOrExit(this: unknown, ...args: [string, ...unknown[]]): boolean {
    if (isOfCollectedFile(args)) return true;
    try {
      return emit.apply(this, args);
    } finally {
      if (args[0] === 'exit') reallyExit(process.exitCode ?? args[1]);
      if (args[0] === 'beforeExit') void exitUnlessRevived(addon);
    }
  }
  Object.assign(process, { emit: emitOrExit, reallyExit });
  for (const event of process.eventNames()) {
    if (typeof event === 'string' && KEPT.test(event)) continue;
    for (const listener of process.rawListeners(event as string))
      if (listener.name !== 'onWarning') process.off(event, listener as () => void);
  }
}

/** As `process.exit`, which the caller may have replaced. */
export function exitWorker(code = Number(process.exitCode ?? 0)): void {
  process.exitCode = code;
  process.emit('exit', code);
}

export function moveTo(cwd: string, env: NodeJS.ProcessEnv | undefined): void {
  if (cwd !== process.cwd()) process.chdir(cwd);
  if (!env) return;
  for (const name of Object.keys(process.env)) if (env[name] === undefined) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (value !== undefined) process.env[name] = value;
}
