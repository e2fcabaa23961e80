// A child in a busy loop cannot notice that its parent is gone, and a killed parent runs no handler. So one tiny
// process holds the list of children and folders, and clears them away when its pipe from the parent closes.
// It leaves the caller's signal handlers and exit status alone.
//
// Each line sets one entry: its number, then `p` and a pid, `i` and the pid of an idle worker, `f` and a folder, or
// nothing. An idle worker ends by itself, with its exit hooks, and is killed only if it has not in three seconds.

import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { afterFork } from '../common/after-fork';
import { isMainThread, isSingleExecutable } from '../common/launch';
import { builtin } from '../common/lazy';
import { END_TREE, MAY_HAVE_SHELL, shellEnv } from '../common/process-tree';
import { noop } from '../common/values';

// A folder comes as octal escapes, so that its name is never read as shell syntax.
const shellScript = (): string => `${END_TREE}
last=0
while read -r id entry; do
  if [ -n "$entry" ]; then eval "entry_$id=\\$entry"; else unset "entry_$id"; fi
  [ "$id" -le "$last" ] || last=$id
done
while [ "$last" -gt 0 ]; do
  eval "entry=\\$entry_$last"
  case $entry in p*) end "\${entry#p}" 2>/dev/null;; i*) idle="$idle \${entry#i}";; f*) folders="$folders \${entry#f}";; esac
  last=$((last - 1))
done
for each in $folders; do folder=$(printf %b "$each"); rm -rf -- "$folder" 2>/dev/null || rm -rf -- "$folder"; done
exec 2>/dev/null
for wait in 0.02 0.03 0.05 0.1 0.2 0.2 0.4 0.5 0.5 1; do
  left=; for pid in $idle; do case $(state_of "$pid") in ''|Z*) ;; *) left="$left $pid";; esac; done
  idle=$left
  [ -n "$idle" ] || exit 0
  sleep "$wait"
done
for pid in $idle; do end "$pid"; done`;

const NODE = `const entries = new Map();
const all = (kind) => [...entries.values()].filter((entry) => entry[0] === kind).map((entry) => entry.slice(1));
const each = (kind, act) => all(kind).filter((entry) => { try { act(entry); return true; } catch {} });
const kill = (pid) => process.kill(Number(pid), 'SIGKILL');
const bytesOf = (text) => Buffer.from(text.split('\\\\').slice(1).map((byte) => parseInt(byte, 8)));
require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
  const [id, entry] = line.split(' ');
  entry ? entries.set(id, entry) : entries.delete(id);
}).on('close', () => {
  each('p', kill);
  each('f', (folder) => require('fs').rmSync(bytesOf(folder), { recursive: true, force: true, maxRetries: 5 }));
  const look = (tries) => tries === 0 ? each('i', kill) : each('i', (pid) => process.kill(Number(pid), 0)).length && setTimeout(look, 50, tries - 1);
  look(60);
});`;

/** By number, from 1. The numbers of entries that are gone are used again, so that they stay small. */
const watched = new Map<number, string>();
const freeIds: number[] = [];
let dog: ChildProcess | undefined;

function spawn(command: string, ...args: string[]): ChildProcess | undefined {
  try {
    // Detached, it outlives a Ctrl-C. It holds stderr so that whoever waits for that to close finds the work done.
    const child = builtin('child_process').spawn(command, args, {
      stdio: ['pipe', 'ignore', 'inherit'],
      env: shellEnv(),
      cwd: builtin('path').parse(process.execPath).root,
      detached: true,
      windowsHide: true,
    });
    child.on('error', noop).unref();
    return child.pid === undefined ? undefined : child;
  } catch {
    // The next change to the list tries again. Throwing would leave a worker that nobody ends.
    return undefined;
  }
}

function start(): void {
  const shell = MAY_HAVE_SHELL ? spawn('/bin/sh', '-c', shellScript(), 'forkoff-watchdog') : undefined;
  const child = shell ?? (isSingleExecutable() ? undefined : spawn(process.execPath, '-e', NODE));
  dog = child;
  // In Bun it is no socket, and keeps nothing alive.
  (child?.stdin as (Partial<Socket> & Writable) | undefined)?.on('error', noop).unref?.();
  child?.stdin?.write([...watched].map(([id, entry]) => `${id} ${entry}\n`).join(''));
  child?.on('exit', () => {
    if (dog !== child) return;
    dog = undefined;
    start();
  });
}

function tell(id: number, entry: string): void {
  if (entry) watched.set(id, entry);
  else watched.delete(id);
  if (dog) dog.stdin?.write(`${id} ${entry}\n`);
  else if (watched.size > 0) start();
  if (watched.size > 0) return;
  // A thread must wait for it, or it would stay as a zombie.
  if (!isMainThread()) dog?.ref();
  dog?.stdin?.end();
  dog = undefined;
}

export interface Watch {
  /** Calls it off. */
  end(): void;
  /** Says whether a worker has nothing to do. */
  setIdle(isIdle: boolean): void;
}

function watch(kind: 'p' | 'f', name: string): Watch {
  let id: number | undefined = freeIds.pop() ?? watched.size + 1;
  tell(id, kind + name);
  return {
    end() {
      if (id === undefined) return;
      tell(id, '');
      freeIds.push(id);
      id = undefined;
    },
    setIdle(isIdle) {
      const entry = (isIdle ? 'i' : kind) + name;
      if (id !== undefined && watched.get(id) !== entry) tell(id, entry);
    },
  };
}

/** Has the process and its programs killed if the caller ends first. */
export function watchProcess(pid: number): Watch {
  return watch('p', String(pid));
}

export function watchFolder(folder: string): Watch {
  return watch('f', [...Buffer.from(folder)].map((byte) => `\\0${byte.toString(8).padStart(3, '0')}`).join(''));
}

afterFork(() => {
  watched.clear();
  freeIds.length = 0;
  dog = undefined;
});
