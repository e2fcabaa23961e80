// The add-on, which native/ is the source of. Each function throws an error that says what failed.

import { builtin, once } from '../common/lazy';

/** A process's id, and descriptors that lead to it. */
type Made = [pid: number, down: number, up: number, stdin: number, stdout: number];

/** How a worker has a descriptor: as its own, or as what is left of one of the caller's. */
export const [NOT_CALLERS, CALLERS_CONNECTION, CALLERS_FILE] = [0, 1, 2];
/** The status of a worker that could not be made whole. */
export const BROKEN_COPY = 70;
export const STDIO_MODES = { inherit: 0, ignore: 1, pipe: 2 };

export interface Addon {
  /** Tries what it assumes of glibc and libuv. */
  check(): void;
  /** Finds the state of `Math.random` by the number that it gave last. With 1, seeds it anew. */
  findRandom(drawn: number, renews: 0 | 1): void;
  /**
   * Makes the template, once every thread is at rest. `isolates` of them may be running JavaScript. It returns once more
   * in each worker, with an id of 0 and the worker's own descriptors.
   */
  fork(isolates: number, restMs: number): Made;
  /** `control` is the first descriptor that `fork` gave. */
  startWorker(control: number, stdio: number): Made;
  /** Blocks until the worker has sent something. */
  awaitWorker(up: number): void;
  /** Drops the stack at the next loop or call, and runs `main` from the event loop. */
  unwind(main: () => void): void;
  standingOf(descriptor: number): number;
  /** Collects a child: its exit code, or its signal's number below 0. Nothing while it runs. */
  reap(pid: number): number | undefined;
  /** If the caller ends while the worker is busy, the shell runs `script`, and the worker dies. */
  endWithCaller(script: string): void;
  setBusy(on: 0 | 1): void;
  /** Whether anything keeps the event loop alive. */
  hasWork(): number;
  /** Whether libuv has a request whose callback has not begun. */
  hasRequests(): number;
  pid(): number;
  /** Ends the process with none of Node's clean-up. */
  exit(code: number): never;
}

/** Gives nothing if it has not been built. Throws if it cannot be loaded. */
export const loadAddon = once((): Addon | undefined => {
  const file = typeof __dirname === 'string' ? builtin('path').join(__dirname, 'forkoff-addon.node') : '';
  if (!builtin('fs').existsSync(file)) return undefined;
  const module = { exports: {} };
  process.dlopen(module, file);
  return module.exports as Addon;
});
