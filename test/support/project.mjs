// Real folders and real processes for the tests.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const cli = path.join(root, 'dist/cli.cjs');
export const installed = (file) => path.join(root, 'node_modules', file);

export function writeFiles(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
    fs.writeFileSync(path.join(dir, name), content);
  }
  return dir;
}

/** A folder that is removed when the test ends. */
export function folder(files = {}) {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), 'test-')));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return writeFiles(dir, files);
}

/** Makes `dir` a project that has forkoff, and the named packages. */
export function link(dir, packages = []) {
  fs.mkdirSync(path.join(dir, 'node_modules'), { recursive: true });
  fs.symlinkSync(root, path.join(dir, 'node_modules/forkoff'));
  for (const name of packages) {
    fs.mkdirSync(path.dirname(path.join(dir, 'node_modules', name)), { recursive: true });
    fs.symlinkSync(installed(name), path.join(dir, 'node_modules', name));
  }
  return dir;
}

export const project = (files, packages) => link(folder({ 'package.json': '{"type":"module"}', ...files }), packages);

/** Starts a program. `ended` gives its output and status; `until` waits for it to print something. */
export function launch(args, { command = process.execPath, env, input, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, NO_COLOR: '1', ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  if (input) child.stdin.write(input);
  else child.stdin.end();
  return {
    child,
    output,
    ended: once(child, 'close').then(([status, signal]) => ({ ...output, status, signal })),
    until: (pattern) => waitFor(() => pattern.exec(output.stdout + output.stderr)),
  };
}

/** As `launch`, for a program that must not outlive the test. */
export function start(args, options) {
  const started = launch(args, options);
  onTestFinished(() => void started.child.kill('SIGKILL'));
  return started;
}

export const run = (args, options) => start(args, options).ended;

export const PRELUDE =
  "import * as lib from 'forkoff'; import fs from 'node:fs'; const { forkoff, Pool, later, fork } = lib;\n";

export function startScript(code, { flags = [], files, ...options } = {}) {
  const cwd = project({ 'main.mjs': PRELUDE + code, ...files });
  return { cwd, ...start([...flags, 'main.mjs'], { cwd, ...options }) };
}

export const runScript = (code, options) => startScript(code, options).ended;

/** The JSON that a program printed, after checking that it succeeded. */
export async function printed(ending) {
  const { stdout, stderr, status } = await ending;
  expect({ status, stderr: status === 0 ? '' : stderr }).toEqual({ status: 0, stderr: '' });
  return JSON.parse(stdout);
}

export async function waitFor(test, ms = 20_000) {
  for (const until = Date.now() + ms; Date.now() < until; await new Promise((resolve) => setTimeout(resolve, 5))) {
    const value = await test();
    if (value) return value;
  }
  throw new Error(`Still not true after ${ms} ms: ${test}`);
}

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return !fs.existsSync('/proc') || !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

/** Has forkoff's waits of seconds take this share of their time, until the test ends. Programs that it starts inherit that. */
export function shortenWaits(share) {
  process.env.FORKOFF_WAIT_SCALE = share;
  onTestFinished(() => void delete process.env.FORKOFF_WAIT_SCALE);
}

/** `npm run test:full` runs the slowest tests too, and tries more random cases. */
export const isFull = Boolean(process.env.FORKOFF_FULL_TESTS);
export const rounds = (usual, full) => (isFull ? full : usual);
