// One child, with messages both ways.
import type { Readable, Writable } from 'node:stream';
import type { ProcessTransport } from '../backends/process';
import type { RemoteWorker } from '../backends/remote-worker';
import type { Ending, RemoteJob } from '../backends/types';
import { optionError, WorkerDiedError } from '../common/errors';
import { onAbort } from '../common/follow';
import { type Channel, Mailbox } from '../common/mailbox';
import { deferred, noop } from '../common/values';
import { callableOf, checked, defaultsFor, FORK_NAMES, LAUNCH_NAMES } from '../options/resolve';
import type { ForkOptions, ModuleFn } from '../options/types';
import { programFor } from '../program/prepare';
import { backendOfProcesses, launchFor } from '../program/workers';
import { diedError } from '../schedule/deaths';
import { Job } from '../schedule/job';
import { Scheduler } from '../schedule/scheduler';

/** The caller's handle on a child of `fork`. It sends `Down` and receives `Up`. */
export interface Child<R = unknown, Down = unknown, Up = unknown> extends Channel<Down, Up> {
  readonly pid: number | undefined;
  readonly alive: boolean;
  /** What the function gave or threw. It settles once the child has ended. */
  readonly result: Promise<R>;
  /** `null` while it is alive, or if a signal ended it. */
  readonly exitCode: number | null;
  readonly signal: NodeJS.Signals | null;
  /** With `stdio: 'pipe'`, the child's raw input; otherwise `null`. */
  readonly stdin: Writable | null;
  /** With `stdio: 'pipe'`, the child's raw output; otherwise `null`. */
  readonly stdout: Readable | null;
  /** Sends a signal, SIGTERM by default. Gives false if the child had ended. */
  kill(signal?: NodeJS.Signals | number): boolean;
}

const STDOUT_BUFFER_BYTES = 64 * 2 ** 20;

/** Node throws away what nobody has read when a child exits, and a caller may well await `result` first. */
function buffered(stream: Readable | null | undefined): Readable | null {
  const { PassThrough } = process.getBuiltinModule('node:stream');
  return stream?.pipe(new PassThrough({ readableHighWaterMark: STDOUT_BUFFER_BYTES })) ?? null;
}

function endedError(pid: number | undefined, { exitCode, signal }: Ending, consequence: string): WorkerDiedError {
  return new WorkerDiedError(`Child ${pid} has ended, ${consequence}`, { indexes: [], pid, exitCode, signal });
}

/**
 * Runs `fn` in one new child process, with a channel to its parent. Throws if `fn` cannot be captured.
 *
 * @example
 * const child = fork(async (parent) => { for await (const n of parent) parent.send(n * 2); });
 * child.send(21);
 * await child.receive(); // 42
 */
export function fork<R, Down = unknown, Up = unknown>(
  fn: ((parent: Channel<Up, Down>) => R) | ModuleFn,
  given?: ForkOptions,
): Child<Awaited<R>, Down, Up> {
  const callable = callableOf(fn);
  const options = { ...defaultsFor([...LAUNCH_NAMES, 'warnings']), ...checked(given, FORK_NAMES) };
  options.signal?.throwIfAborted();
  if (options.backend !== undefined && options.backend !== 'process' && options.backend !== 'fork')
    throw optionError("The `backend` of fork() must be 'process' or 'fork': its child is always a process.");
  const backend = backendOfProcesses(options, { ...launchFor(options), role: 'fork', stdio: options.stdio });
  const program = programFor(callable, options, backend, { call: 'fork', returns: 'value', patient: true });
  const scheduler = new Scheduler(backend, { size: 1, concurrency: 1, fresh: true, replaces: false });
  const slot = scheduler.spawn(1);
  // No other worker will be started.
  backend.close?.();
  const worker = slot.worker as RemoteWorker<ProcessTransport>;
  const { child } = worker.transport;
  const mailbox = new Mailbox();
  const result = deferred<Awaited<R>>();
  let outcome: { value: unknown } | { error: unknown } | undefined;
  let ending: Ending | undefined;
  let sent = 0;

  const job = new Job(
    scheduler,
    program,
    {},
    {
      take({ values, failure }) {
        outcome ??= failure ?? { value: values?.[0] };
      },
      end(failure) {
        outcome ??= failure;
      },
      message: (open) => mailbox.put(open),
    },
  );
  const abort = (): void => {
    outcome ??= { error: options.signal?.reason };
    slot.kill();
  };
  const stopListening = options.signal && onAbort(options.signal, abort);
  scheduler.add(job);
  job.add(undefined);
  job.seal();

  void slot.gone.promise.then((how) => {
    ending = how as Ending;
    stopListening?.();
    const final = outcome ?? { error: diedError(ending, worker.pid, []) };
    if ('value' in final) result.resolve(final.value as Awaited<R>);
    else result.reject(final.error);
    const isClean = 'value' in final || (wasKilled && final.error instanceof WorkerDiedError);
    mailbox.end('error' in final ? final.error : endedError(worker.pid, ending, 'and no message is left.'), isClean);
  });

  // A caller that kills the child, or hears of its failure through the channel, need not also await `result`.
  let wasKilled = false;
  const hush = (): void => void result.promise.catch(noop);
  child?.stdin?.on('error', noop);
  return {
    pid: worker.pid,
    result: result.promise,
    stdin: child?.stdin ?? null,
    stdout: buffered(child?.stdout),
    get alive() {
      return ending === undefined && worker.pid !== undefined;
    },
    get exitCode() {
      return ending?.exitCode ?? null;
    },
    get signal() {
      return ending?.signal ?? null;
    },
    kill(signal = 'SIGTERM') {
      wasKilled = true;
      hush();
      return ending === undefined && child?.kill(signal) === true;
    },
    send(value) {
      if (ending) throw endedError(worker.pid, ending, 'so the message was not sent. Check `alive` first.');
      if (scheduler.jobs.has(job)) worker.post(job as RemoteJob, value, sent++);
    },
    receive() {
      return mailbox.receive().catch((error) => {
        hush();
        throw error;
      }) as Promise<Up>;
    },
    async *[Symbol.asyncIterator]() {
      try {
        yield* mailbox as AsyncIterable<Up>;
      } catch (error) {
        hush();
        throw error;
      }
    },
  };
}
