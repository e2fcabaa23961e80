// An entry in a folder that says whether the process which made it still runs.
//
// A pid means nothing in another container. So the entry is a file that the system keeps locked for exactly as long as its
// process lives. Where that cannot be had, it is a socket, which takes connections for as long, but keeps the folder from being
// copied if it is left behind. On Windows, and on a disk that has no sockets, it is a file that says whose pid it names.

import type { StdioOptions } from 'node:child_process';
import { unlessMissing } from '../common/files';
import { builtin } from '../common/lazy';
import { shellEnv } from '../common/process-tree';
import { codeOf, noop } from '../common/values';

export const LOCK = /^\.forkoff-lock-(\d+)-(\w+)$/;

const IS_LINUX = process.platform === 'linux';
/** macOS allows a socket's path 103 bytes, and Linux 107. */
const MOST_PATH_BYTES = 100;

/** Ends the text of an entry, once its process has locked it. */
const IS_LOCKED = ' flock';

type Life = 'alive' | 'dead' | 'unknown';

/** Tells a process from a later one with the same id. Only Linux says; elsewhere the id must do. */
function birthOf(pid: number | 'self'): string | undefined {
  if (!IS_LINUX) return undefined;
  try {
    const stat = builtin('fs').readFileSync(`/proc/${pid}/stat`, 'latin1');
    const [state, ...fields] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return state === 'Z' ? 'ended' : fields[18];
  } catch {
    return undefined;
  }
}

function pidSpace(): string {
  try {
    return IS_LINUX ? builtin('fs').readlinkSync('/proc/self/ns/pid') : process.platform;
  } catch {
    return '';
  }
}

export function ownName(): string {
  return `.forkoff-lock-${process.pid}-${birthOf('self') ?? process.platform}`;
}

/** A long path is reached through a link, in a private folder. `use` must have bound or connected when it returns. */
function byShortPath<T>(dir: string, name: string, use: (path: string) => T): T {
  const { join, resolve } = builtin('path');
  const { mkdtempSync, rmSync, symlinkSync } = builtin('fs');
  if (Buffer.byteLength(resolve(dir, name)) <= MOST_PATH_BYTES) return use(resolve(dir, name));
  const near = mkdtempSync('/tmp/forkoff-');
  try {
    symlinkSync(resolve(dir), join(near, 'to'));
    return use(join(near, 'to', name));
  } finally {
    rmSync(near, { recursive: true, force: true });
  }
}

/** Gives the way to stop; or nothing, if there can be no socket there. */
function listen(dir: string, name: string): (() => void) | undefined {
  const server = builtin('net').createServer((socket) => socket.destroy());
  try {
    byShortPath(dir, name, (path) => server.on('error', noop).listen({ path, exclusive: true, writableAll: true }));
  } catch {
    // It is not listening.
  }
  return server.unref().listening ? () => server.close() : undefined;
}

/**
 * Node has no flock(2). But such a lock belongs to the open file, so the program `flock` can take it for this process.
 * Gives whether it was free, or nothing if that cannot be told.
 */
function flock(descriptor: number, kind: '-x' | '-s'): boolean | undefined {
  try {
    const stdio: StdioOptions = ['ignore', 'ignore', 'pipe', descriptor];
    const { status, stderr } = builtin('child_process').spawnSync('flock', ['-n', kind, '3'], {
      stdio,
      env: shellEnv(),
    });
    return status === 0 || (status === 1 && stderr.length === 0 ? false : undefined);
  } catch {
    return undefined;
  }
}

/** Gives the way to let go; or nothing, if there can be no such lock. */
function holdLocked(file: string): (() => void) | undefined {
  const { closeSync, existsSync, openSync, rmSync, writeSync } = builtin('fs');
  if (!IS_LINUX || existsSync(file)) return undefined;
  const descriptor = openSync(file, 'wx');
  const close = (): void => closeSync(descriptor);
  try {
    if (flock(descriptor, '-x') && writeSync(descriptor, pidSpace() + IS_LOCKED)) return close;
  } catch {
    // A full disk may still take a socket.
  }
  close();
  rmSync(file, { force: true });
  return undefined;
}

function isUnlocked(file: string): boolean | undefined {
  const descriptor = unlessMissing(() => builtin('fs').openSync(file, 'r'));
  if (descriptor === undefined) return true;
  const isFree = flock(descriptor, '-s');
  builtin('fs').closeSync(descriptor);
  return isFree;
}

/** Gives the way to remove the entry; or nothing, if the name is taken. */
export function announce(dir: string, name: string): (() => void) | undefined {
  const file = builtin('path').join(dir, name);
  let close: (() => void) | undefined;
  try {
    close = process.platform === 'win32' ? undefined : (holdLocked(file) ?? listen(dir, name));
    if (!close) builtin('fs').writeFileSync(file, pidSpace(), { flag: 'wx' });
  } catch (error) {
    if (builtin('fs').existsSync(file)) return undefined;
    throw error;
  }
  return () => {
    builtin('fs').rmSync(file, { force: true });
    close?.();
  };
}

function knock(path: string): Promise<Life> {
  return new Promise((resolve) => {
    const socket = builtin('net').connect(path);
    socket.on('connect', () => resolve('alive')).on('connect', () => socket.destroy());
    socket.on('error', (error) => {
      const code = String(codeOf(error));
      resolve(/^(ECONNREFUSED|ENOENT)$/.test(code) ? 'dead' : code === 'EAGAIN' ? 'alive' : 'unknown');
    });
  });
}

function isRunning(pid: number, birth: string): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return false;
  }
  return (birthOf(pid) ?? birth) === birth;
}

export async function lifeOf(dir: string, name: string): Promise<Life> {
  const file = builtin('path').join(dir, name);
  if (builtin('fs').lstatSync(file, { throwIfNoEntry: false })?.isSocket()) {
    const life = await (async () => byShortPath(dir, name, knock))().catch((): Life => 'unknown');
    // A Mac and the Linux of its containers share folders, but no sockets.
    const isOfLinux = /-(\d+|linux|unknown)$/.test(name);
    return life === 'dead' && isOfLinux !== IS_LINUX ? 'unknown' : life;
  }
  // The first release left the file empty.
  const space = unlessMissing(() => builtin('fs').readFileSync(file, 'latin1'));
  const isFree = IS_LINUX && space?.endsWith(IS_LOCKED) ? isUnlocked(file) : undefined;
  if (isFree !== undefined) return isFree ? 'dead' : 'alive';
  if (space && space.replace(IS_LOCKED, '') !== pidSpace()) return 'unknown';
  const [, pid, birth] = LOCK.exec(name) as RegExpExecArray;
  return space !== undefined && isRunning(Number(pid), birth) ? 'alive' : 'dead';
}
