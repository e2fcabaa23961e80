// An entry in a folder that says whether the process which made it still runs.
//
// A pid means nothing in another container. So on Linux the entry is a socket, which takes connections for exactly as
// long as its process lives. Elsewhere, and on a disk that has no sockets, it is a file that says whose pid it names.

import { unlessMissing } from '../common/files';
import { builtin } from '../common/lazy';
import { codeOf, noop } from '../common/values';

export const LOCK = /^\.forkoff-lock-(\d+)-(\w+)$/;

const IS_LINUX = process.platform === 'linux';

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
    return IS_LINUX ? builtin('fs').readlinkSync('/proc/self/ns/pid') : '';
  } catch {
    return '';
  }
}

export function ownName(): string {
  return `.forkoff-lock-${process.pid}-${birthOf('self') ?? 'unknown'}`;
}

/** A socket's path may have only 107 bytes, and a folder's descriptor gives a short one. */
async function byShortPath<T>(dir: string, name: string, use: (path: string) => Promise<T>): Promise<T> {
  const descriptor = builtin('fs').openSync(dir, 'r');
  try {
    return await use(`/proc/self/fd/${descriptor}/${name}`);
  } finally {
    builtin('fs').closeSync(descriptor);
  }
}

function listen(path: string): Promise<() => void> {
  return new Promise((resolve, reject) => {
    const server = builtin('net').createServer((socket) => socket.destroy());
    server
      .on('error', reject)
      .listen({ path, exclusive: true, writableAll: true }, () => resolve(() => server.close()));
    server.unref();
  });
}

/** Gives the way to remove the entry; or nothing, if the name is taken. */
export async function announce(dir: string, name: string): Promise<(() => void) | undefined> {
  const file = builtin('path').join(dir, name);
  const close = IS_LINUX ? await byShortPath(dir, name, listen).catch(noop) : undefined;
  try {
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
  if (builtin('fs').lstatSync(file, { throwIfNoEntry: false })?.isSocket()) return byShortPath(dir, name, knock);
  // The first release left the file empty.
  const space = unlessMissing(() => builtin('fs').readFileSync(file, 'latin1'));
  if (space && space !== pidSpace()) return 'unknown';
  const [, pid, birth] = LOCK.exec(name) as RegExpExecArray;
  return space !== undefined && isRunning(Number(pid), birth) ? 'alive' : 'dead';
}
