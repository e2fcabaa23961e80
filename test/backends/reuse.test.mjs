import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { folder, PRELUDE, printed, project, run, runScript } from '../support/project.mjs';

const builtin = (name) => process.getBuiltinModule(name);
const where = () => `${process.pid} ${builtin('worker_threads').threadId}`;

describe.each(['process', 'thread'])('on a %s', (backend) => {
  const once = async (fn, more) => (await forkoff([0], fn, { backend, warnings: false, ...more }))[0];
  /** Runs `act` on a worker that has served nothing else. Gives whether the next call has that same worker. */
  async function isKeptAfter(act) {
    const env = { ...process.env, ALONE: folder() };
    return (await once(async () => (await act(), where()), { env })) === (await once(() => where(), { env }));
  }

  test.each([
    ['a method of a built-in', () => (Math.random = () => 4)],
    ['one built-in for another', () => (Math.random = Math.abs)],
    ['a prototype', () => (Array.prototype.last = 1)],
    ['a deleted method', () => delete String.prototype.at],
    ['a frozen prototype', () => Object.freeze(Map.prototype)],
    ['a new global', () => (globalThis[Symbol.for('mine')] = 1)],
    ['a global that loads lazily', () => (globalThis.Blob = class Mine {})],
    ['the console', () => (console.log = console.error)],
    ['a module', () => (builtin('fs').existsSync = () => true)],
    ['a module that it was the first to load', () => (builtin('zlib').gzipSync = (bytes) => [bytes, 'as it is'])],
    ['stdout', () => (process.stdout.write = () => true)],
    ['the options of inspect', () => (builtin('util').inspect.defaultOptions.depth = 0)],
    ['a listener on the process', () => process.on('uncaughtException', () => {})],
    ['an interval that keeps nothing alive', () => setInterval(() => {}, 1000).unref()],
    ['such a timer by promise', () => void builtin('timers/promises').setTimeout(9000, 0, { ref: false })],
  ])('a worker is not reused after %s', async (_, act) => expect(await isKeptAfter(act)).toBe(false));

  test.runIf(backend === 'process').each([
    ['an open file', () => builtin('fs').openSync(process.execPath)],
    ['a server', () => new Promise((go) => builtin('net').createServer().unref().listen(0, '127.0.0.1', go))],
    ['a umask', () => process.umask(0o777)],
    ['a priority', () => builtin('os').setPriority(19)],
  ])('nor after %s', async (_, act) => expect(await isKeptAfter(act)).toBe(false));

  test.each([
    ['a timer that is over', () => new Promise((go) => setTimeout(go, 1))],
    ['a timer that was cleared', () => clearTimeout(setTimeout(() => {}, 9000))],
    [
      'globals that load lazily',
      () => [new TextEncoder(), new Blob([]), crypto.randomUUID(), performance.now(), new AbortController()],
    ],
    ['modules', () => ['zlib', 'crypto', 'http', 'readline', 'vm', 'assert'].map(builtin)],
    [
      'files and programs',
      async () => [
        await fs.promises.readFile(process.execPath, { length: 1 }),
        builtin('child_process').execSync('true'),
      ],
    ],
    ['an awaited program', () => new Promise((go) => builtin('child_process').exec('true', go))],
    [
      'a program whose handle is still closing',
      () => new Promise((go) => builtin('child_process').spawn('true', { stdio: 'ignore' }).on('exit', go)),
    ],
    ['output and a caught error', () => [process.stderr.write(''), new Error('caught').stack]],
    ['a change to the environment', () => (process.env.CHANGED = '1')],
  ])('a worker is reused after %s', async (_, act) => expect(await isKeptAfter(act)).toBe(true));

  test('and after results that it needed the debugger to copy', async () => {
    const options = { backend, processes: 1, batch: 1, env: { ...process.env, ALONE: folder() } };
    const withArrow = (n) => {
      function make() {
        return () => this.n;
      }
      return [where(), make.call({ n })];
    };
    const [[first, read]] = await forkoff([1, 2, 3], withArrow, options);
    expect([read(), await once(() => where(), { env: options.env })]).toEqual([1, first]);
  });

  test.each([
    [
      'mjs',
      'export { v } from "./inner.mjs"; export default () => import("./work.mjs").then(({ v }) => v);',
      'export const v =',
    ],
    ['cjs', 'module.exports = () => require("./inner.cjs").v;', 'exports.v ='],
  ])('a .%s file that only the worker had loaded is read again once it has changed', async (kind, work, inner) => {
    const dir = folder({ [`work.${kind}`]: work });
    const results = [];
    for (const v of [1, 2, 3]) {
      fs.writeFileSync(path.join(dir, `inner.${kind}`), `${inner} ${v};`);
      results.push(await once({ module: path.join(dir, `work.${kind}`) }));
    }
    expect(results).toEqual([1, 2, 3]);
  });
});

test('so is one that a loader has read', async () => {
  const main = `${PRELUDE} const results = [];
    for (const v of [1, 2]) {
      fs.writeFileSync('inner.ts', 'export const v: number = ' + v);
      await new Promise((go) => setTimeout(go, 50));
      results.push(...(await forkoff([0], { module: new URL('work.ts', import.meta.url) })));
    }
    console.log(JSON.stringify(results));`;
  const cwd = project({ 'main.mjs': main, 'work.ts': 'import { v } from "./inner.ts"; export default () => v;' }, [
    'tsx',
  ]);
  expect(await printed(run(['--import', 'tsx', 'main.mjs'], { cwd }))).toEqual([1, 2]);
});

test('the next call works in the folder that has the name now', async () => {
  const dir = folder({ 'a/version': 'old', 'b/version': 'new' });
  const read = () => forkoff([1], () => fs.readFileSync('version', 'utf8'), { cwd: path.join(dir, 'a') });
  await read();
  fs.rmSync(path.join(dir, 'a'), { recursive: true });
  fs.renameSync(path.join(dir, 'b'), path.join(dir, 'a'));
  expect(await read()).toEqual(['new']);
});

test('the next call has the umask and the priority that the caller has now', async () => {
  const code = `import os from 'node:os'; const read = () => [process.umask(), os.getPriority()];
    await Promise.all([forkoff([1], read), later(read)]);
    process.umask(0o77); os.setPriority(19);
    console.log(JSON.stringify([...(await forkoff([1], read)), await later(read)]));`;
  expect(await printed(runScript(code))).toEqual(Array(2).fill([0o77, os.constants.priority.PRIORITY_LOW]));
});
