// The `forkoff` command.

import { timers } from '../common/clock';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { print } from '../common/print';
import { printable } from '../common/text';
import { codeOf, messageOf } from '../common/values';
import { checkScript } from '../jobs/script';
import { parseFlags } from './flags';
import { loadScript } from './load-script';
import { answerQuery } from './queries';
import { NOTHING_RUN, reportingUsage } from './run-jobs';
import { type Finished, runScript } from './run-script';
import { runWorkerCommand } from './worker';

async function command(args: string[]): Promise<Finished> {
  if (args[0] === 'worker') return { ...NOTHING_RUN, status: await runWorkerCommand(args.slice(1)) };
  const flags = parseFlags(args);
  if (await answerQuery(flags)) return NOTHING_RUN;
  const [file, extra] = flags.positionals;
  if (file === undefined) throw optionError('No script was given. Usage: forkoff <script> [flags]');
  if (extra !== undefined) throw optionError(`Only one script can be run, but ${extra} follows ${file}.`);
  const { hooks, execArgv } = await loadScript(file);
  return runScript(checkScript(hooks, file), flags, execArgv);
}

export async function runCommand(): Promise<void> {
  let status = 1;
  try {
    ({ status } = await reportingUsage(() => command(process.argv.slice(2))));
  } catch (error) {
    const isOwn = String(codeOf(error)).startsWith('ERR_FORKOFF') && !(error as Error).cause;
    const hint =
      codeOf(error) === 'ERR_FORKOFF_CAPTURE'
        ? '\nIn a job script, afterFork is the hook that runs in each process.'
        : '';
    const text = isOwn ? `${messageOf(error)}${hint}` : builtin('util').inspect(error);
    print(2, `forkoff: ${text.split('\n').map(printable).join('\n')}\n`);
  }
  process.exitCode = status;
  // A connection that `setup` left open must not keep the command from ending.
  const exit = (): void => {
    if (process.stdout.writableLength + process.stderr.writableLength === 0) process.exit();
  };
  timers.setInterval(exit, 200).unref();
}
