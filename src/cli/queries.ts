// The flags that do one thing and quit.
import { builtin } from '../common/lazy';
import { print } from '../common/print';
import { printable } from '../common/text';
import { JobFolder, STATES } from '../jobs/folder';
import { lockFolder } from '../jobs/lock';
import { type Flags, HELP } from './flags';

function say(line: string): void {
  print(1, `${printable(line)}\n`);
}

function status(folder: JobFolder): void {
  for (const state of STATES) say(`${state}: ${folder.list(state).length}`);
  for (const name of folder.list('died')) {
    // A syntax error's text starts with the line of code, and only then says what is wrong.
    const lines = folder.reason(name)?.split('\n') ?? [];
    say(`  ${name}: ${lines.find((line) => /^\w*Error\b/.test(line)) ?? lines[0] ?? 'no reason was kept'}`);
  }
}

async function reset(folder: JobFolder): Promise<void> {
  if (!builtin('fs').existsSync(folder.dir)) {
    say(`There is no ${folder.dir} to remove.`);
    return;
  }
  const unlock = await lockFolder(folder.dir);
  try {
    folder.empty();
  } finally {
    unlock();
  }
  say(
    folder.remove() ? `Removed ${folder.dir}.` : `Removed the tasks in ${folder.dir}, and left its other files alone.`,
  );
}

/** Gives whether the flags asked for such a thing. */
export async function answerQuery(flags: Partial<Flags>): Promise<boolean> {
  if (flags.help) print(1, HELP);
  else if (flags.version) say(builtin('module').createRequire(__filename)('../package.json').version);
  else if (flags.reset) await reset(new JobFolder(flags.dir as string));
  else if (flags.status) status(new JobFolder(flags.dir as string));
  else return false;
  return true;
}
