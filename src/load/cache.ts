// The one cache on disk. What is in it gets executed, so its folder must be the user's alone.
import { readBytes, replaceBytes } from './bytes';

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
function prune(folder: string): void {
  const paths = readdirSync(folder).map((name) => join(folder, name));
  if (paths.length <= MOST_ENTRIES) return;
  const ages = new Map(paths.map((path) => [path, lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0]));
  paths.sort((a, b) => (ages.get(b) as number) - (ages.get(a) as number));
  for (const path of paths.slice(MOST_ENTRIES / 2)) rmSync(path, { recursive: true, force: true });
}

/**
 * One file of the cache. It holds its stamp, and then its bytes twice. So damage never passes for an answer, and comparing
 * costs less than loading a module that has a checksum.
 */
export class CacheEntry {
  /** `subject` chooses the file. What was written with another `stamp` is not read. Gives nothing where there is no cache. */
  static of(name: string, subject: string, stamp: Buffer = Buffer.alloc(0)): CacheEntry | undefined {
    const folder = cacheFolder();
    let hash = 0;
    for (let at = 0; at < subject.length; at++) hash = (Math.imul(hash, 31) + subject.charCodeAt(at)) >>> 0;
    return folder ? new CacheEntry(join(folder, `${name}-${hash}`), stamp) : undefined;
  }

  private constructor(
    private readonly path: string,
    private readonly stamp: Buffer,
  ) {}

  read(): Buffer | undefined {
    try {
      const [all, { length }] = [readBytes(this.path), this.stamp];
      const bytes = all.subarray(length, (length + all.length) / 2);
      const isWhole = bytes.length > 0 && bytes.equals(all.subarray(length + bytes.length));
      return isWhole && this.stamp.equals(all.subarray(0, length)) ? bytes : undefined;
    } catch {
      return undefined;
    }
  }

  write(make: () => Buffer[]): void {
    try {
      const parts = make();
      replaceBytes(this.path, Buffer.concat([this.stamp, ...parts, ...parts]));
      prune(dirname(this.path));
    } catch {
      // The next run does the work again.
    }
  }

  remove(): void {
    rmSync(this.path, { force: true });
  }
}
