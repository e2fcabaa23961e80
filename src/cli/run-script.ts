// One run of a job script, from `setup` to the closing summary.
import { now } from '../common/clock';
import { builtin } from '../common/lazy';
import { print } from '../common/print';
import { duration, printable } from '../common/text';
import { JobFolder } from '../jobs/folder';
import { lockFolder } from '../jobs/lock';
import { type JobScript, jobsOf, retryDied } from '../jobs/script';
import { checkIterable } from '../schedule/source';
import type { Flags } from './flags';
import { onSignals } from './signals';
import { type Ledger, TaskRunner, UNRECORDED } from './task-runner';

/** What one run did. */
export interface JobSummary {
  done: number;
  died: number;
  /** Workers started. */
  spawned: number;
}

export interface Finished extends JobSummary {
  status: number;
}

/** A path that is not UTF-8 has no string that `perform` could open, so that task dies before it runs. */
function runnable(folder: JobFolder, name: string, runner: TaskRunner): string[] {
  const [path, bytes] = [folder.path('todo', name), folder.exactName('todo', name)];
  if (!bytes) return [path];
  const spelt = bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
  runner.refuse(path, `The file name ${spelt} is not UTF-8. Rename the file, and run again with --retry.`);
  return [];
}

function ledgerOf(folder: JobFolder): Ledger {
  const prefix = folder.path('todo', '');
  const nameOf = (task: unknown): string => (task as string).slice(prefix.length);
  return {
    nameOf,
    record(task, failure) {
      const error = failure?.error;
      if (!failure) folder.complete(nameOf(task));
      else
        folder.bury(
          nameOf(task),
          `${typeof error === 'string' ? error : builtin('util').inspect(error, { depth: 4 })}\n`,
        );
    },
  };
}

export async function runScript(
  script: JobScript<unknown, unknown>,
  flags: Flags,
  execArgv?: string[],
): Promise<Finished> {
  const since = now();
  const folder = script.dispatch ? undefined : new JobFolder(flags.dir);
  folder?.create();
  const unlock = folder && (await lockFolder(folder.dir));
  let runner: TaskRunner | undefined;
  let signalled: number | undefined;
  const stopListening = onSignals({
    report: () => runner?.sayWhatRuns(),
    stop(atOnce, status) {
      if (!runner) {
        unlock?.();
        process.exit(status);
      }
      signalled = status;
      runner.say(
        atOnce ? 'Ending the running tasks.' : 'Letting the running tasks finish. Press Ctrl-C again to end them.',
      );
      runner.stop(atOnce);
    },
  });

  try {
    folder?.repair();
    if (folder && flags.retry) retryDied(folder);
    const context = await script.setup?.(jobsOf(folder, flags.dir));
    const dispatched = await script.dispatch?.(context);
    if (!folder) checkIterable(dispatched);
    runner = new TaskRunner(script, context, flags, folder ? ledgerOf(folder) : UNRECORDED, execArgv);
    if (dispatched) await runner.run(dispatched);
    // Tasks may be added while others run.
    for (let names = folder?.list('todo'); folder && names; names = folder.list('todo')) {
      folder.isUnfinished = names.length > 0;
      if (names.length === 0 || signalled) break;
      folder.flush();
      await runner.run(names.flatMap((name) => runnable(folder, name, runner as TaskRunner)));
    }
  } finally {
    await runner?.close();
    folder?.close();
    stopListening();
    unlock?.();
  }

  const { done: ended, failed: died } = runner.progress;
  const left = signalled && folder ? `, ${folder.list('todo').length} left in todo` : '';
  const hint =
    died > 0 && folder
      ? ` The reasons are in ${printable(folder.path('errors'))}; --retry runs those tasks again.`
      : '';
  const others = folder?.passedOver() ?? [];
  if (others.length > 0) {
    const listed = `${others.slice(0, 3).join(', ')}${others.length > 3 ? ` and ${others.length - 3} more` : ''}`;
    runner.say(`Passed over as an editor's files: ${listed}. Rename one to make it a task.`);
  }
  print(2, `${ended - died} done, ${died} died${left}, in ${duration(now() - since)}.${hint}\n`);
  return { done: ended - died, died, spawned: runner.spawned, status: signalled ?? (died > 0 ? 1 : 0) };
}
