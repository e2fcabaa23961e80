// The command line, environment and folder that a worker starts with.
import { WorkerStartError } from './errors';
import { builtin, once } from './lazy';
import { isLoaded } from './node-modules';
import { inheritedSettings } from './process-settings';

/** No such file is ever made. */
export const STAND_IN = '.forkoff-worker.cjs';

export interface Launch {
  env: NodeJS.ProcessEnv;
  cwd: string;
  execArgv: string[];
}

/** Flags that would make a worker run something else, open a port, or read a file from the wrong folder. */
const DROPPED =
  /^(-[epic]|-pe|--(eval|print|interactive|check|input-type|entry-url|run|env-file[\w-]*|(inspect|debug|watch|test|experimental-test-(coverage|isolation))[\w-]*))$/;

export function workerFlags(flags: string[]): string[] {
  let isDropped = false;
  return flags.filter((flag) => {
    // Node's flags hold nothing but flags and their values, so whatever is no flag belongs to the one before.
    if (/^--?[a-z]/i.test(flag)) isDropped = DROPPED.test(flag.split('=', 1)[0].replaceAll('_', '-'));
    return !isDropped;
  });
}

export function launchOf(given: Partial<Launch>): Launch {
  const env = { ...(given.env ?? process.env) };
  if (env.NODE_OPTIONS) {
    const flags = env.NODE_OPTIONS.match(/(?:[^\s"]|"(?:\\.|[^"\\])*")+/g) ?? [];
    if (workerFlags(flags).length < flags.length) env.NODE_OPTIONS = workerFlags(flags).join(' ');
  }
  // A rebuilt function has its file's name but not its offsets, and would garble that file's coverage.
  if (process.env.NODE_V8_COVERAGE) env.NODE_V8_COVERAGE = '';
  return {
    env,
    cwd: builtin('path').resolve(given.cwd ?? '.'),
    execArgv: given.execArgv ?? workerFlags(process.execArgv),
  };
}

/** Equal for two calls only if a worker that was started for the first is as a new one would be for the second. */
export function reuseKey(options: Partial<Launch>): string {
  let folder: unknown;
  try {
    // A worker holds its folder open, so no other can have been given the same number.
    const { dev, ino } = builtin('fs').statSync(options.cwd ?? process.cwd(), { bigint: true });
    folder = `${dev} ${ino}`;
  } catch {
    // Starting the worker will fail, and say why.
  }
  return JSON.stringify([options, options.cwd ?? process.cwd(), folder, inheritedSettings()]);
}

/** The file that workers run. It is missing when forkoff was bundled into an application. */
export const childFile = once((): string => {
  const file = typeof __dirname === 'string' ? builtin('path').join(__dirname, 'forkoff-entry.cjs') : '';
  if (builtin('fs').existsSync(file)) return file;
  throw new WorkerStartError(
    "forkoff's worker file is missing. If you bundle your program, mark `forkoff` as external.",
  );
});

/**
 * Node's arguments for a process of ours. A launcher that has put itself in `execArgv` looks for its settings beside the script
 * that it is given. So that is a name beside the caller's script, which `child/stand-in.ts` leads to the real file.
 */
export function nodeArguments(execArgv: string[]): string[] {
  const { dirname, isAbsolute, join } = builtin('path');
  if (!isAbsolute(execArgv[0] ?? '') || !isAbsolute(process.argv[1] ?? '')) return [...execArgv, childFile()];
  const preload = join(dirname(childFile()), 'forkoff-entry-stand-in.cjs');
  return ['--require', preload, ...execArgv, join(dirname(process.argv[1]), STAND_IN)];
}

const firstCwd = process.cwd();

/** Where to start a process that is to work in `cwd`. */
export function startFolder({ env, cwd, execArgv }: Launch): string {
  // Loaders such as `--import tsx`, and configuration files, are found from the folder that the caller started in.
  const hasFlags = execArgv.length > 0 || Boolean(env.NODE_OPTIONS);
  return hasFlags && cwd !== firstCwd && builtin('fs').existsSync(firstCwd) ? firstCwd : cwd;
}

export function isSingleExecutable(): boolean {
  return process.getBuiltinModule('node:sea')?.isSea() === true;
}

/** Starting a single executable again would run the application, whatever file it is given. */
export function checkCanSpawn(): void {
  if (isSingleExecutable())
    throw new WorkerStartError(
      "A single executable cannot start Node as a worker. Pass { backend: 'thread' }, or run the program with node.",
    );
}

/** A thread has loaded that part of Node before it runs. A main thread is spared it. */
export function isMainThread(): boolean {
  return !isLoaded('internal/worker') || builtin('worker_threads').isMainThread;
}
