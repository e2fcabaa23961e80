// Programs that only some tests need. `.ci/run` installs each, names it in a variable, and lets no test be skipped.
import { spawnSync } from 'node:child_process';

/** Gives `isThere`, after saying what is skipped. */
export function available(isThere, what) {
  if (isThere) return true;
  if (process.env.FORKOFF_NEEDS_ALL) throw new Error(`The tests that need ${what} may not be skipped.`);
  process.stderr.write(`Skipping the tests that need ${what}.\n`);
  return false;
}

export const works = (command, ...args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;

/** A job script whose one task prints `on`, and waits for a file named `go`. */
export const WAITING_JOB = `import fs from 'node:fs';
  export const setup = (jobs) => jobs.add('one');
  export async function perform() {
    console.log('on');
    while (!fs.existsSync('go')) await new Promise((go) => setTimeout(go, 10));
  }`;
