// For tests that mean to fork, and must fail if the call falls back on spawned workers.
import fs from 'node:fs';
import path from 'node:path';
import { afterEach, beforeEach, expect } from 'vitest';
import { available } from './places.mjs';
import { PRELUDE, project, root, start } from './project.mjs';

export const canFork = available(fs.existsSync(path.join(root, 'dist/forkoff-addon.node')), 'the add-on');

/** No capture can copy this `this`. */
export const FORK = { backend: 'fork', thisArg: [1].values() };

/** A fork has the `process.exit` that vitest puts in place, which throws. Under this one, a worker ends. */
export function letWorkersExit() {
  const caller = process.pid;
  let stub;
  beforeEach(() => {
    stub = process.exit;
    process.exit = (code) => (process.pid === caller ? stub(code) : process.emit('exit', (process.exitCode = code)));
  });
  afterEach(() => {
    process.exit = stub;
  });
}

const HELPERS = `const { inCaller, currentWorker, perProcess } = lib;
  const FORK = { backend: 'fork', thisArg: [1].values() };
  const forked = (items, fn, options) => forkoff(items, fn, { ...FORK, ...options });
  const sleep = (ms, value) => new Promise((go) => setTimeout(go, ms, value));
  const note = (word) => fs.appendFileSync('log', word + '\\n');
  const show = (value) => fs.writeSync(1, JSON.stringify(value));
  const refusal = (call) => call.then((value) => ({ value }), ({ code, message }) => ({ code, message }));\n`;

/** Starts a script that has `forked`, and gives `notes()`: the words that any of its processes has noted, sorted. */
export function startForking(code, { flags = [], files, packages, isCommonJs, ...options } = {}) {
  const head = isCommonJs
    ? "const lib = require('forkoff'), fs = require('node:fs'), { forkoff, fork } = lib;"
    : PRELUDE;
  const main = isCommonJs ? 'main.cjs' : 'main.mjs';
  const cwd = project({ [main]: head + HELPERS + code, log: '', ...files }, packages);
  const read = (name) => fs.readFileSync(path.join(cwd, name), 'utf8');
  const notes = () => read('log').split('\n').filter(Boolean).sort();
  return { cwd, read, notes, ...start([...flags, main], { cwd, ...options }) };
}

/** What the script has shown, and noted. It must succeed with nothing on stderr. */
export async function forking(code, options) {
  const { ended, notes, read } = startForking(code, options);
  const { status, stdout, stderr } = await ended;
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return { shown: stdout && JSON.parse(stdout), notes: notes(), read };
}

export const shownBy = async (code, options) => (await forking(code, options)).shown;
