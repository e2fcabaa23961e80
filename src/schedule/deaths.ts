// Says how a worker died, and what most likely caused it.
import type { Ending } from '../backends/types';
import { LimitError, WorkerDiedError, WorkerStartError } from '../common/errors';
import { codeOf, messageOf } from '../common/values';
import { fromSummary } from '../wire/thrown';

const OUT_OF_MEMORY =
  "It ran out of memory. Use less for each item, or raise the limit: { execArgv: ['--max-old-space-size=8192'] }.";

const BEGUN_BEFORE =
  '\nIn a forked worker, a promise that was begun before the call never settles. Await it first, or wait for it through inCaller(() => promise).';

/** The deaths that the running item had no part in. */
export const foreignDeaths = new WeakSet<object>();

function causeOf({ words, error }: Ending): unknown {
  return words?.error ? fromSummary(words.error) : error;
}

function how({ signal, exitCode }: Ending): string {
  return signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
}

function why(ending: Ending): string {
  const { words, signal, exitCode, error } = ending;
  if (codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY') return OUT_OF_MEMORY;
  switch (words?.reason) {
    case 'exit':
      return 'Something called process.exit(). Return or throw instead.';
    case 'abort':
      return 'Something called process.abort().';
    case 'woken':
      return 'Another item in it had timed out or been cancelled, and could be kept from going on in no other way. Pass `retries`, or { concurrency: 1 }.';
    case 'stuck':
      return `It awaited a promise that can never settle: nothing was left that could resolve it.${words.isForked ? BEGUN_BEFORE : ''}`;
    case 'uncaught':
      return `An error was thrown outside fn's promise, as in a timer or an event handler: ${messageOf(words.error)}`;
    case 'rejection':
      return `An unhandled rejection, from a promise that fn did not await: ${messageOf(words.error)}`;
  }
  if (signal === 'SIGABRT' || exitCode === 134) return `${OUT_OF_MEMORY} (Or native code aborted: see stderr.)`;
  if (signal === 'SIGKILL') return 'Another process killed it, or the system did, as it does when memory is short.';
  if (signal && /SEGV|BUS|ILL|FPE|TRAP/.test(signal)) return 'Native code crashed, most likely an add-on.';
  return signal ? 'Another process sent that signal.' : error ? messageOf(error) : 'Its stderr may say why.';
}

export function diedError(ending: Ending, pid: number | undefined, indexes: number[]): WorkerDiedError {
  const listed = indexes.length > 6 ? `${indexes[0]} to ${indexes.at(-1)}` : indexes.join(', ');
  const doing =
    indexes.length === 0
      ? ''
      : indexes.length === 1
        ? ` while running item ${listed}`
        : ` while running one of items ${listed}`;
  const hint = indexes.length > 1 ? '\nWith { batch: 1, concurrency: 1 } the error names one item.' : '';
  const cause = causeOf(ending);
  const death = { indexes, pid, exitCode: ending.exitCode, signal: ending.signal };
  const source = ending.words?.isForeign
    ? ' That came from work which `afterFork` or another task had left running.'
    : '';
  const error = new WorkerDiedError(
    `Worker ${pid} ${how(ending)}${doing}. ${why(ending)}${source}${hint}`,
    death,
    cause ? { cause } : undefined,
  );
  if (source) foreignDeaths.add(error);
  return error;
}

export function startError(ending: Ending, pid: number | undefined): Error {
  if (ending.error instanceof LimitError || ending.error instanceof WorkerStartError) return ending.error;
  if (!ending.neverStarted) {
    const message = `Workers keep dying before their first item. The last one ${how(ending)}. ${why(ending)}\nCheck \`setup\`, \`execArgv\` and NODE_OPTIONS.`;
    return new WorkerStartError(message, { cause: diedError(ending, pid, []) });
  }
  const code = codeOf(ending.error);
  const hint =
    code === 'ENOENT' || code === 'ENOTDIR'
      ? ' Check `cwd`.'
      : /^(EMFILE|ENFILE|EAGAIN|ENOMEM)$/.test(String(code))
        ? ' The system has no room for more: lower `processes`, or raise its limits (ulimit).'
        : '';
  return new WorkerStartError(`A worker could not be started: ${messageOf(ending.error)}.${hint}`, {
    cause: ending.error,
  });
}

/** What a job's `setup`, module or plan threw in a worker. forkoff's own errors say enough as they are. */
export function setupError(error: unknown): unknown {
  if (/^ERR_FORKOFF_(CAPTURE|CONFLICT|OPTION|LIMIT|WORKER_START)$/.test(String(codeOf(error)))) return error;
  return new WorkerStartError(
    `A worker failed before its first item, in \`setup\`, in \`perProcess\` or loading fn: ${messageOf(error)}`,
    { cause: error },
  );
}
