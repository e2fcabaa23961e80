// From options to a back end, and to the way its workers are kept.

import { inlineBackend } from '../backends/inline';
import { type ProcessOptions, processBackend } from '../backends/process';
import { threadBackend } from '../backends/thread';
import type { Backend } from '../backends/types';
import { context } from '../common/context';
import { warn } from '../common/debug';
import { LimitError } from '../common/errors';
import { childFile, type Launch, launchOf } from '../common/launch';
import { once } from '../common/lazy';
import { MAX_CONCURRENCY, MAX_NESTING } from '../common/limits';
import { forkBackend } from '../fork/backend';
import { checkAvailable, poolCannotFork } from '../options/backends';
import { pathOf } from '../options/resolve';
import { type AnyOptions, MAKES_BACKEND } from '../options/types';
import type { WorkerPolicy } from '../schedule/worker-policy';

export function launchFor({ env, cwd, execArgv }: AnyOptions): Launch {
  if (context.depth >= MAX_NESTING) {
    const message = `Calls are nested more than ${MAX_NESTING} deep. Recurse with a plain function inside the worker.`;
    throw new LimitError(message, 'nesting', MAX_NESTING);
  }
  childFile();
  return launchOf({ env, cwd: cwd && pathOf(cwd), execArgv: execArgv && [...execArgv] });
}

/** With `isShared`, jobs with other options will run on it too. */
export function backendFor(options: AnyOptions, isShared = false): Backend {
  const { backend = 'process', execArgv, output } = options;
  checkAvailable(options, typeof backend === 'string' ? backend : 'cluster');
  if (backend === 'fork' && isShared) throw poolCannotFork();
  if (backend === 'inline') return inlineBackend;
  const launch = launchFor(options);
  if (backend === 'thread') return threadBackend(launch, execArgv && [...execArgv]);
  if (typeof backend !== 'string') return (backend[MAKES_BACKEND] as () => Backend)();
  // Programs that the items start write straight to the descriptors.
  return backendOfProcesses(options, output === 'ignore' && !isShared ? { ...launch, stdio: 'ignore' } : launch);
}

const warnIfDebugged = once((): void => {
  if (!/(^|\s)--inspect(-brk|-wait)?(=|\s|$)/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
  warn(
    'The debugger is not attached to workers, so a breakpoint in fn is never hit.\n' +
      "To run fn in this process, pass { backend: 'inline' }. To debug a worker, pass { processes: 1, execArgv: ['--inspect-brk=0'] }.",
    'FORKOFF_NOT_DEBUGGED',
  );
});

export function backendOfProcesses({ backend, execArgv, env, warnings }: AnyOptions, launch: ProcessOptions): Backend {
  if (!execArgv && warnings !== false && context.depth === 0) warnIfDebugged();
  if (backend !== 'fork') return processBackend(launch);
  // Node reads its flags only as it starts.
  const hasFlags =
    execArgv !== undefined || Boolean(env?.NODE_OPTIONS && env.NODE_OPTIONS !== process.env.NODE_OPTIONS);
  return forkBackend({ ...launch, hasFlags, ownEnv: env && { ...env } }, () => processBackend(launch));
}

export function workerPolicyFor(
  { concurrency = 1, isolate, recycle, backend }: AnyOptions,
  size: number,
): WorkerPolicy {
  // In the caller's own event loop there is no balance to keep.
  const first = concurrency !== 'auto' ? concurrency : backend === 'inline' ? MAX_CONCURRENCY : 1;
  const recycleTasks = isolate ? 1 : recycle?.tasks;
  return {
    size,
    concurrency: Math.min(first, MAX_CONCURRENCY),
    recycleTasks,
    fresh: isolate || recycle !== undefined,
  };
}
