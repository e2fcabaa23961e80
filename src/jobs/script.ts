// What a job script exports, and what its `setup` is given.
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { show } from '../common/text';
import { messageOf } from '../common/values';
import type { JobFolder } from './folder';
import { checkName } from './names';

/** The job folder, as `setup` sees it. */
export interface Jobs {
  /** The folder's full path. */
  readonly dir: string;
  /** Empties `todo`, `done`, `died` and `errors`. */
  init(): Promise<void>;
  /** Adds a task. `data` is stored as JSON. */
  add(name: string | number, data?: unknown): Promise<void>;
  /** Moves `died` to `todo`, and gives how many it moved. After a run that was cut short, the tasks left count too. */
  retry(): Promise<number>;
}

/** A worker, as the hooks see it. */
export interface JobWorker {
  /** From 1. */
  id: number;
  /** Not known yet in `beforeFork`. */
  pid?: number;
}

/** The exports of a job script. `Task` is a file's path, unless `dispatch` gives the tasks. */
export interface JobScript<Context = unknown, Task = string> {
  /** Runs once, in the parent. What it returns, and module state, reach every task. */
  setup?(jobs: Jobs): Context | PromiseLike<Context>;
  /** Runs in a worker for each task. */
  perform(task: Task, context: Context): unknown;
  /** Gives the tasks. No folder is used then. */
  dispatch?(context: Context): Iterable<Task> | AsyncIterable<Task>;
  /** Runs in the parent before each worker starts. The worker sees module state as it is after this. */
  beforeFork?(worker: JobWorker): unknown;
  /** Runs in each worker, before its first task. */
  afterFork?(worker: JobWorker): unknown;
}

export function checkScript(script: unknown, label: string): JobScript<unknown, unknown> {
  const hooks = (script ?? {}) as Record<string, unknown>;
  if (hooks.perform === undefined)
    throw optionError(`${label} has no \`perform\`. Add: export function perform(task) { … }`);
  for (const name of ['perform', 'setup', 'dispatch', 'beforeFork', 'afterFork']) {
    const hook = hooks[name];
    if (hook !== undefined && typeof hook !== 'function')
      throw optionError(`\`${name}\` of ${label} must be a function, not ${show(hook)}.`);
  }
  return script as JobScript<unknown, unknown>;
}

function toJson(name: string, data: unknown): string {
  const { isMap, isSet } = builtin('util').types;
  try {
    return `${JSON.stringify(data, (_, value) => {
      const isLost =
        isMap(value) ||
        isSet(value) ||
        /function|symbol/.test(typeof value) ||
        (typeof value === 'number' && !Number.isFinite(value));
      if (isLost) throw new TypeError(`JSON cannot hold ${show(value)}`);
      return value;
    })}\n`;
  } catch (error) {
    throw optionError(
      `The data of task ${show(name)} cannot be stored: ${messageOf(error)}. Use plain objects and arrays.`,
    );
  }
}

export function retryDied(folder: JobFolder): number {
  const wasCutShort = folder.isUnfinished;
  const died = folder.list('died');
  // From here on a kill must not look like a finished run, which the next `setup` would start anew.
  if (died.length > 0) folder.isUnfinished = true;
  for (const name of died) folder.move(name, 'died', 'todo');
  return wasCutShort ? folder.list('todo').length : died.length;
}

export function jobsOf(folder: JobFolder | undefined, dir: string): Jobs {
  let isResuming = folder?.isUnfinished === true && folder.list('todo').length > 0;
  const need = (): JobFolder => {
    if (folder) return folder;
    throw optionError('A script with `dispatch` uses no job folder. Yield the task from dispatch instead.');
  };
  return {
    dir,
    async init() {
      need().empty();
      isResuming = false;
    },
    async add(given, data) {
      const name = checkName(given);
      const text = data === undefined ? '' : toJson(name, data);
      need().spellings.claim(name);
      // A `setup` that adds its tasks every time must not bring back those that the cut-short run finished.
      if (!(isResuming && (need().has('done', name) || need().has('died', name)))) need().add(name, text);
    },
    retry: async () => retryDied(need()),
  };
}
