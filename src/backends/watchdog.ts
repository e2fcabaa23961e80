// A child in a busy loop cannot notice that its parent is gone, and a killed parent runs no handler. So one tiny
// process holds the list of children and folders, and clears them away when its pipe from the parent closes.
// It leaves the caller's signal handlers and exit status alone.
import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { builtin } from '../common/lazy';
import { END_TREE, MAY_HAVE_SHELL, shellEnv } from '../common/process-tree';
import { noop } from '../common/values';

// Each line holds the whole list. A folder comes as octal escapes, so that its name is never read as shell syntax.
const shellScript = (): string => `${END_TREE}
while read -r line; do list=$line; done
for each in $list; do case $each in [0-9]*) end "$each" 2>/dev/null;; esac; done
for each in $list; do case $each in [!0-9]*) folder=$(printf %b "$each"); rm -rf -- "$folder" 2>/dev/null || rm -rf -- "$folder";; esac; done`;

const NODE = `let text = '';
process.stdin.on('data', (chunk) => { text = (text + chunk).split('\\n').slice(-2).join('\\n'); }).on('close', () => {
  for (const each of text.split('\\n')[0].split(' ').filter(Boolean)) {
    try {
      if (/^\\d/.test(each)) process.kill(Number(each), 'SIGKILL');
      else require('fs').rmSync(Buffer.from(each.split('\\\\').slice(1).map((byte) => parseInt(byte, 8))), { recursive: true, force: true, maxRetries: 5 });
    } catch {}
  }
});`;

const watched = new Set<string>();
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

function start(): ChildProcess | undefined {
  const shell = MAY_HAVE_SHELL ? spawn('/bin/sh', '-c', shellScript(), 'forkoff-watchdog') : undefined;
  const child = shell ?? spawn(process.execPath, '-e', NODE);
  if (!child) return undefined;
  // In Bun it is no socket, and keeps nothing alive.
  (child.stdin as Partial<Socket> & Writable).on('error', noop).unref?.();
  return child.on('exit', () => {
    if (dog !== child) return;
    dog = undefined;
    update();
  });
}

function update(): void {
  if (watched.size > 0) dog ??= start();
  dog?.stdin?.write(`${[...watched].join(' ')}\n`);
  if (watched.size > 0) return;
  dog?.stdin?.destroy();
  dog = undefined;
}

function watch(entry: string): () => void {
  watched.add(entry);
  update();
  return () => {
    if (watched.delete(entry)) update();
  };
}

/** Has the process and its programs killed if the caller ends first. Gives the way to call that off. */
export function watchProcess(pid: number): () => void {
  return watch(String(pid));
}

export function watchFolder(folder: string): () => void {
  return watch([...Buffer.from(folder)].map((byte) => `\\0${byte.toString(8).padStart(3, '0')}`).join(''));
}
