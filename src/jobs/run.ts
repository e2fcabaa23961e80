// One run of a job script, from `setup` until no task is left.

import { builtin } from '../common/lazy';
import { checkIterable } from '../schedule/source';
import { JobFolder } from './folder';
import { lockFolder } from './lock';
import type { JobScript } from './script';
import { jobsOf, retryDied } from './script';
import type { Reporter, RunSettings, TaskLog } from './task-runner';
import { TaskRunner, UNRECORDED } from './task-runner';

/** What one run did. */
export interface JobSummary {
  done: number;
  died: number;
  /** Workers started. */
  spawned: number;
}

/** A path that is not UTF-8 has no string that `perform` could open, so that task dies before it runs. */
function runnable(folder: JobFolder, name: string, runner: TaskRunner): string[] {
  const [path, bytes] = [folder.path('todo', name), folder.exactName('todo', name)];
  if (!bytes) return [path];
  const spelt = bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
  runner.refuse(path, `The file name ${spelt} is not UTF-8. Rename the file, and run again with --retry.`);
  return [];
}

function taskLogOf(folder: JobFolder): TaskLog {
  const prefix = folder.path('todo', '');
  const nameOf = (task: unknown): string => (task as string).slice(prefix.length);
  return {
    nameOf,
    record(task, failure) {
      const error = failure?.error;
      if (!failure) folder.complete(nameOf(task));
      else
        folder.markDied(
          nameOf(task),
          `${typeof error === 'string' ? error : builtin('util').inspect(error, { depth: 4 })}\n`,
        );
    },
  };
}

export class JobRun {
  /** Absent until `setup` has ended. */
  runner: TaskRunner | undefined;
  private isStopped = false;

  private constructor(
    private readonly script: JobScript<unknown, unknown>,
    private readonly settings: RunSettings,
    /** Absent if the script has `dispatch`. */
    readonly folder: JobFolder | undefined,
    readonly unlock: (() => void) | undefined,
  ) {}

  /** Makes the folder, and locks it. */
  static async open(script: JobScript<unknown, unknown>, settings: RunSettings): Promise<JobRun> {
    const folder = script.dispatch ? undefined : new JobFolder(settings.dir);
    folder?.create();
    return new JobRun(script, settings, folder, folder && (await lockFolder(folder.dir)));
  }

  /** The folder stays locked. */
  async run(reporter: Reporter): Promise<JobSummary> {
    const { script, settings, folder } = this;
    try {
      folder?.repair();
      if (folder && settings.retry) retryDied(folder);
      const context = await script.setup?.(jobsOf(folder, settings.dir));
      const dispatched = await script.dispatch?.(context);
      if (!folder) checkIterable(dispatched);
      const runner = new TaskRunner(script, context, settings, folder ? taskLogOf(folder) : UNRECORDED, reporter);
      this.runner = runner;
      if (dispatched) await runner.run(dispatched);
      if (folder) await this.runFolder(folder, runner);
    } finally {
      await this.runner?.close();
      folder?.close();
    }
    const { done: ended, failed: died } = this.runner.progress;
    return { done: ended - died, died, spawned: this.runner.spawned };
  }

  /** Tasks may be added while others run. */
  private async runFolder(folder: JobFolder, runner: TaskRunner): Promise<void> {
    for (let names = folder.list('todo'); ; names = folder.list('todo')) {
      folder.isUnfinished = names.length > 0;
      if (names.length === 0 || this.isStopped) return;
      folder.flush();
      await runner.run(names.flatMap((name) => runnable(folder, name, runner)));
    }
  }

  /** Starts no more tasks. With `atOnce`, also ends the running ones. */
  stop(atOnce: boolean): void {
    this.isStopped = true;
    this.runner?.stop(atOnce);
  }
}
