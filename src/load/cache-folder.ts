// The folder that holds compiled code between runs. What is in it gets executed, so it must be the user's alone.

/** Taken at the start: a plan may bring stubs for them. */
const { lstatSync, mkdirSync, readdirSync, rmSync, statSync } = process.getBuiltinModule('fs');
const { dirname, isAbsolute, join } = process.getBuiltinModule('path');

const MOST_ENTRIES = 200;

function isOwn({ uid }: { uid: number }): boolean {
  return process.geteuid === undefined || uid === process.geteuid();
}

function open(): string | undefined {
  const { NODE_DISABLE_COMPILE_CACHE, NODE_V8_COVERAGE, XDG_CACHE_HOME, LOCALAPPDATA, HOME } = process.env;
  const parent = XDG_CACHE_HOME || LOCALAPPDATA || (HOME && join(HOME, '.cache'));
  if (NODE_DISABLE_COMPILE_CACHE || NODE_V8_COVERAGE || !parent || !isAbsolute(parent)) return undefined;
  const folder = join(parent, 'forkoff');
  if (!lstatSync(folder, { throwIfNoEntry: false })) {
    // Under sudo, the home may be another user's.
    if (!isOwn(statSync(parent, { throwIfNoEntry: false }) ?? statSync(dirname(parent)))) return undefined;
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  }
  const stats = lstatSync(folder);
  const isClosed = process.platform === 'win32' || (stats.mode & 0o077) === 0;
  return stats.isDirectory() && isOwn(stats) && isClosed ? folder : undefined;
}

let opened: { folder: string | undefined } | undefined;

/** Gives nothing if there is no such folder, and none can be made. */
export function cacheFolder(): string | undefined {
  try {
    opened ??= { folder: open() };
  } catch {
    opened = { folder: undefined };
  }
  return opened.folder;
}

/** Removes the older half of a folder that has grown too full. */
export function prune(folder: string): void {
  const paths = readdirSync(folder).map((name) => join(folder, name));
  if (paths.length <= MOST_ENTRIES) return;
  const ages = new Map(paths.map((path) => [path, lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0]));
  paths.sort((a, b) => (ages.get(b) as number) - (ages.get(a) as number));
  for (const path of paths.slice(MOST_ENTRIES / 2)) rmSync(path, { recursive: true, force: true });
}
