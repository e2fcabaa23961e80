import { print } from '../common/print';
import { printable } from '../common/text';
import { codeOf, messageOf } from '../common/values';
import type { JobSummary } from '../jobs/run';
import { checkScript, type JobScript } from '../jobs/script';
import { parseFlags } from './flags';
import { answerQuery } from './queries';
import { type Finished, runScript } from './run-script';

export const NOTHING_RUN: Finished = { done: 0, died: 0, spawned: 0, status: 0 };

/** Runs `command`. Wrong usage becomes one line on stderr, and status 2. */
export async function reportingUsage(command: () => Promise<Finished>): Promise<Finished> {
  try {
    return await command();
  } catch (error) {
    if (codeOf(error) !== 'ERR_FORKOFF_OPTION') throw error;
    print(2, `forkoff: ${printable(messageOf(error))}\n`);
    return { ...NOTHING_RUN, status: 2 };
  }
}

/**
 * Lets a job script be run directly, with the command's flags. It sets `process.exitCode` as the command would.
 *
 * @param args The flags. Default: the script's own arguments.
 * @example
 * const { done, died } = await runJobs({ setup, perform });
 */
export async function runJobs<Context, Task = string>(
  script: JobScript<Context, Task>,
  args: string[] = process.argv.slice(2),
): Promise<JobSummary> {
  const { status, ...summary } = await reportingUsage(async () => {
    const flags = parseFlags(args);
    return (await answerQuery(flags)) ? NOTHING_RUN : runScript(checkScript(script, 'The script'), flags);
  });
  if (status !== 0) process.exitCode = status;
  return summary;
}
