// A run of a job script as its user sees it: the terminal, the signals and the closing summary.

import { now } from '../common/clock';
import { print } from '../common/print';
import { duration, printable } from '../common/text';
import { Bar, isTerminal } from '../display/bar';
import type { JobSummary } from '../jobs/run';
import { JobRun } from '../jobs/run';
import type { JobScript } from '../jobs/script';
import type { Reporter } from '../jobs/task-runner';
import type { Progress } from '../schedule/stop-rules';
import type { Flags } from './flags';
import { onSignals } from './signals';

export interface Finished extends JobSummary {
  status: number;
}

class Terminal implements Reporter {
  readonly needsOutput = isTerminal();
  readonly done: Reporter['done'];
  bar: Bar | undefined;

  constructor(private readonly flags: Flags) {
    if (flags.verbose) this.done = (name, ms) => this.say(`done ${name} (${duration(ms)})`);
  }

  started(progress: Progress): void {
    if (this.needsOutput) this.bar ??= new Bar(progress, { width: this.flags.bar, char: this.flags.char });
  }

  print(descriptor: number, text: Uint8Array | string): void {
    if (this.bar) this.bar.print(descriptor, text);
    else print(descriptor, text);
  }

  say(line: string): void {
    this.print(2, `${printable(line)}\n`);
  }
}

export async function runScript(
  script: JobScript<unknown, unknown>,
  flags: Flags,
  execArgv?: string[],
): Promise<Finished> {
  const since = now();
  const run = await JobRun.open(script, { ...flags, execArgv });
  const terminal = new Terminal(flags);
  let signalled: number | undefined;
  const stopListening = onSignals({
    report: () => run.runner?.sayWhatRuns(),
    stop(atOnce, status) {
      if (!run.runner) {
        run.unlock?.();
        process.exit(status);
      }
      signalled = status;
      terminal.say(
        atOnce ? 'Ending the running tasks.' : 'Letting the running tasks finish. Press Ctrl-C again to end them.',
      );
      run.stop(atOnce);
    },
  });
  const summary = await run.run(terminal).finally(() => {
    terminal.bar?.close();
    stopListening();
    run.unlock?.();
  });

  const [{ folder }, { done, died }] = [run, summary];
  const left = signalled && folder ? `, ${folder.list('todo').length} left in todo` : '';
  const hint =
    died > 0 && folder
      ? ` The reasons are in ${printable(folder.path('errors'))}; --retry runs those tasks again.`
      : '';
  const others = folder?.passedOver() ?? [];
  if (others.length > 0) {
    const listed = `${others.slice(0, 3).join(', ')}${others.length > 3 ? ` and ${others.length - 3} more` : ''}`;
    terminal.say(`Passed over as an editor's files: ${listed}. Rename one to make it a task.`);
  }
  print(2, `${done} done, ${died} died${left}, in ${duration(now() - since)}.${hint}\n`);
  return { ...summary, status: signalled ?? (died > 0 ? 1 : 0) };
}
