// The command line.

import type { ParseArgsConfig } from 'node:util';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { MAX_PROCESSES, MAX_TIMER_MS } from '../common/limits';
import { nearest, show } from '../common/text';
import type { RunSettings } from '../jobs/task-runner';

export const HELP = `Usage: forkoff <script> [flags]
       forkoff worker --url <redis url> [-w <n>] [--queue <name>]
                      [--tls-ca|--tls-cert|--tls-key <file>] [--tls-servername <name>]

Runs perform(task) of a script for each file in a job folder, on several processes.

  -w, -n, --workers <n>  how many children (default 1)
  -d, --delay <how>      stagger the first tasks: seconds, "rand" or "task"
  -b, --bar <width>      the progress bar's width (default 30)
  -c, --char <char>      the progress bar's character (default #)
  -r, --reset            remove the job folder and quit
      --dir <folder>     the job folder (default .forkoff)
      --retry            move the tasks in died to todo first
      --status           print counts and reasons, and quit
      --timeout <ms>     end a task after this long; or 30s, 5m, 1h
      --retries <n>      try a failed task up to n more times
      --isolate          run each task in a fresh process
      --verbose          print each task as it ends
  -h, --help             print this
  -v, --version          print the version

Exit status: 0 all done, 1 some died, 2 wrong usage, 128 + the signal.
`;

export interface Flags extends RunSettings {
  bar?: number;
  char?: string;
  reset?: boolean;
  status?: boolean;
  verbose?: boolean;
  help?: boolean;
  version?: boolean;
  positionals: string[];
}

export type FlagSpec = NonNullable<ParseArgsConfig['options']>;

export const COMMON_FLAGS: FlagSpec = {
  workers: { type: 'string', short: 'w' },
  n: { type: 'string', short: 'n' },
  verbose: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
};

const JOB_FLAGS: FlagSpec = {
  ...COMMON_FLAGS,
  delay: { type: 'string', short: 'd' },
  bar: { type: 'string', short: 'b' },
  char: { type: 'string', short: 'c' },
  reset: { type: 'boolean', short: 'r' },
  dir: { type: 'string' },
  retry: { type: 'boolean' },
  status: { type: 'boolean' },
  timeout: { type: 'string' },
  retries: { type: 'string' },
  isolate: { type: 'boolean' },
};

const MS_IN: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

export function parse(
  args: string[],
  options: FlagSpec,
): { texts: Record<string, string | undefined>; on: Record<string, boolean>; positionals: string[] } {
  const { tokens, positionals } = builtin('util').parseArgs({ args, options, strict: false, tokens: true });
  const texts: Record<string, string | undefined> = {};
  const on: Record<string, boolean> = {};
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value } = token;
    const type = Object.hasOwn(options, name) ? options[name].type : undefined;
    const known = Object.keys(options).filter((each) => each.length > 1);
    const meant = type ? undefined : nearest(name, known);
    if (!type)
      throw optionError(`Unknown flag ${rawName}. ${meant ? `Did you mean --${meant}? ` : ''}See forkoff --help.`);
    if (type === 'boolean' && value !== undefined) throw optionError(`${rawName} takes no value.`);
    if (type === 'string' && (!value || (!token.inlineValue && value.startsWith('--'))))
      throw optionError(`${rawName} needs a value.`);
    if (type === 'string') texts[name === 'n' ? 'workers' : name] = value;
    else on[name] = true;
  }
  return { texts, on, positionals };
}

function refuse(name: string, wanted: string, text: string): never {
  throw optionError(`--${name} must be ${wanted}, not ${show(text)}.`);
}

export function wholeFlag(name: string, text: string | undefined, least: number, most: number): number | undefined {
  if (text === undefined) return undefined;
  const isValid = /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most;
  return isValid ? Number(text) : refuse(name, `a whole number from ${least} to ${most}`, text);
}

function delayFlag(text: string | undefined): Flags['delay'] {
  if (text === undefined || text === 'rand' || text === 'task') return text;
  return /^(\d{1,3}(\.\d*)?|\.\d+)$/.test(text)
    ? Number(text)
    : refuse('delay', 'seconds (under 1000), "rand" or "task"', text);
}

function timeoutFlag(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?)(ms|s|m|h)?$/.exec(text) ?? [];
  const ms = Number(amount) * MS_IN[unit];
  return ms >= 1 && ms <= MAX_TIMER_MS
    ? ms
    : refuse('timeout', 'a number of ms, or a time such as 30s, 5m or 1h', text);
}

export function parseFlags(args: string[]): Flags {
  const { texts, on, positionals } = parse(args, JOB_FLAGS);
  const { char, dir = '.forkoff' } = texts;
  if (char !== undefined && !/^[^\p{C}]\p{M}*$/u.test(char)) refuse('char', 'one printable character', char);
  return {
    ...on,
    positionals,
    char,
    dir: builtin('path').resolve(dir),
    workers: wholeFlag('workers', texts.workers, 1, MAX_PROCESSES) ?? 1,
    bar: wholeFlag('bar', texts.bar, 0, 1000),
    retries: wholeFlag('retries', texts.retries, 0, 1_000_000),
    delay: delayFlag(texts.delay),
    timeout: timeoutFlag(texts.timeout),
  };
}
