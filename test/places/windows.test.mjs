// Node for Windows, under Wine. FORKOFF_WINDOWS_NODE names node.exe, and WINEPREFIX a prefix that says Windows 10.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { logged } from '../support/items.mjs';
import { available } from '../support/places.mjs';
import { cli, folder, installed, PRELUDE, project, root, start, waitFor } from '../support/project.mjs';
import { hasRedis, startRedis } from '../support/redis.mjs';

const exe = process.env.FORKOFF_WINDOWS_NODE;
const CLI = 'node_modules/forkoff/dist/cli.cjs';

/** Packages are copied: Wine does not show a link as one, so each would be found at two paths. */
function windowsProject(files, packages = []) {
  const cwd = folder({ 'package.json': '{"type":"module"}', ...files });
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(root, name), path.join(cwd, 'node_modules/forkoff', name), { recursive: true });
  const names = new Set(packages);
  const needsOf = (dir) => Object.keys(JSON.parse(fs.readFileSync(path.join(dir, 'package.json'))).dependencies ?? {});
  for (const name of needsOf(root)) names.add(name);
  for (const name of names) {
    if (!fs.existsSync(installed(name))) continue;
    fs.cpSync(installed(name), path.join(cwd, 'node_modules', name), { recursive: true });
    for (const each of needsOf(installed(name))) names.add(each);
  }
  return cwd;
}

/** Under Wine, Node's standard streams must be files. */
async function onWindows(cwd, ...args) {
  const out = folder();
  const line = 'out=$1; shift; exec wine "$@" </dev/null >"$out/1" 2>"$out/2"';
  const { status } = await start(['-c', line, 'sh', out, exe, ...args], {
    command: 'sh',
    cwd,
    env: { WINEDEBUG: '-all' },
  }).ended;
  const [stdout, stderr] = ['1', '2'].map((name) => fs.readFileSync(path.join(out, name), 'utf8'));
  return { status, stdout, stderr };
}

async function result(code, files, packages) {
  const cwd = windowsProject(
    { 'main.mjs': `${PRELUDE} const print = (value) => console.log(JSON.stringify(value)); ${code}`, ...files },
    packages,
  );
  const { status, stdout, stderr } = await onWindows(cwd, 'main.mjs');
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return JSON.parse(stdout);
}

const IS_ALIVE = 'const isAlive = (pid) => { try { return process.kill(Number(pid), 0); } catch { return false; } };';
const UNTIL = 'const until = async (test) => { while (!test()) await new Promise((go) => setTimeout(go, 20)); };';

describe.runIf(available(exe, 'Node for Windows'))('on Windows', { timeout: 120_000 }, () => {
  test('closures keep their variables, classes, imports and writes, in processes and threads', async () => {
    const code = `import { Money } from './lib/money.mjs';
      const shop = { fee: new Money(30), sold: [], sell(backend) {
        const add = async (n) => (this.sold.push((await import('./lib/money.mjs')).unit), new Money(n).plus(this.fee));
        return forkoff([1, 2], add, { backend, writes: 'merge' });
      } };
      const all = [...(await shop.sell('process')), ...(await shop.sell('thread'))];
      const { stack } = await forkoff([1], () => new Money(1).plus(null)).catch((error) => error);
      print([process.platform, all.map((money) => money instanceof Money && money.cents), shop.sold, /money\\.mjs:1:/.test(stack)]);`;
    const money = `export class Money { #n; constructor(n) { this.#n = n; } get cents() { return this.#n; } plus(other) { return new Money(this.#n + other.#n); } }
      export const unit = 'c';`;
    expect(await result(code, { 'lib/money.mjs': money })).toEqual(['win32', [31, 32, 31, 32], [...'cccc'], true]);
  });

  test('packages keep their settings', async () => {
    const code = `import dayjs from 'dayjs'; import utc from 'dayjs/plugin/utc.js'; import { marked } from 'marked'; import semver from 'semver';
      dayjs.extend(utc); marked.use({ breaks: true });
      print(await forkoff([0], (ms) => [dayjs.utc(ms).year(), marked.parseInline('a\\nb'), semver.major('3.0.0')]));`;
    expect(await result(code, {}, ['dayjs', 'marked', 'semver'])).toEqual([[1970, 'a<br>b', 3]]);
  });

  test('large results come by pipe and by file, and leave no folder', async () => {
    const code = `fs.mkdirSync('temp'); const sizes = [];
      for (const strategy of ['pipe', 'file'])
        sizes.push((await forkoff([1, 3e6], (n) => Buffer.alloc(n, 7), { strategy, tmpdir: 'temp' })).map((bytes) => bytes.length + bytes.at(-1)));
      print([sizes, fs.readdirSync('temp')]);`;
    expect(await result(code)).toEqual([Array(2).fill([8, 3_000_007]), []]);
  });

  test('a timeout and an exit each fail their own item', async () => {
    const code = `${IS_ALIVE} ${UNTIL}
      const risky = (n) => { if (n === 2) process.exit(3); if (n === 3) for (fs.writeFileSync('pid', String(process.pid)); ; ); return n; };
      print(await forkoff([1, 2, 3], risky, { timeout: 1500, fallback: (error) => error.code }));
      await until(() => !isAlive(fs.readFileSync('pid', 'utf8')));`;
    expect(await result(code)).toEqual([1, 'ERR_FORKOFF_WORKER_DIED', 'ERR_FORKOFF_TIMEOUT']);
  });

  test("busy workers and their folder go with the caller's death", async () => {
    const caller = `${PRELUDE} await forkoff([1, 2], () => { for (fs.writeFileSync('pids/' + process.pid, ''); ; ); }, { strategy: 'file', tmpdir: 'temp' });`;
    const code = `import { spawn } from 'node:child_process'; ${IS_ALIVE} ${UNTIL}
      for (const name of ['pids', 'temp']) fs.mkdirSync(name);
      const caller = spawn(process.execPath, ['caller.mjs'], { stdio: 'inherit' });
      const left = () => [fs.readdirSync('pids').filter(isAlive).length, fs.readdirSync('temp').length];
      await until(() => left()[0] === 2);
      const before = left();
      caller.kill();
      await until(() => left().every((count) => count === 0));
      print(before);`;
    expect(await result(code, { 'caller.mjs': caller })).toEqual([2, 1]);
  });

  test('a checkpoint resumes', async () => {
    const code = `const call = (items) => forkoff.settled(items, (n) => n * n, { checkpoint: 'kept' });
      await call([1, 2]);
      print((await call([1, 2, 3])).map(({ value, attempts }) => [value, attempts]));`;
    expect(await result(code)).toEqual([
      [1, 0],
      [4, 0],
      [9, 1],
    ]);
  });

  test('an idle worker lets its folder be deleted, and works in it again once it is back', async () => {
    const code = `const all = [], pool = new Pool({ processes: 1, cwd: 'work' });
      for (const options of [{ cwd: 'work' }, { cwd: 'work' }, { pool }, { pool }]) {
        fs.mkdirSync('work'); fs.writeFileSync('work/in', String(all.length));
        all.push(...(await forkoff([1], () => fs.readFileSync('in', 'utf8'), options)));
        fs.unlinkSync('work/in'); fs.rmdirSync('work');
      }
      const { code } = await pool.run(() => process.cwd()).catch((error) => error);
      fs.mkdirSync('work'); ${UNTIL}
      await forkoff([1], () => void setTimeout(() => fs.writeFileSync('late', ''), 100), { cwd: 'work' });
      await until(() => fs.existsSync('work/late'));
      print([all, code]);`;
    expect(await result(code)).toEqual([[...'0123'], 'ERR_FORKOFF_WORKER_START']);
  });

  test('the command runs, retries, and refuses the names that the disk cannot keep', async () => {
    const job = `import { readTask } from 'forkoff/jobs';
      export async function setup(jobs) {
        if (await jobs.retry()) return 'again';
        for (const name of ['Report', 'b', 'Report', 'report', 'a?', 'a*', 'a"', 'a|'])
          await jobs.add(name, name).catch((error) => console.log(error.code, /does not tell|Windows allows/.exec(error.message)[0]));
      }
      export function perform(task, round) { if (readTask(task) === 'b' && !round) throw new Error('not yet'); }`;
    const cwd = windowsProject({ 'job.mjs': job });
    const list = (state) => fs.readdirSync(path.join(cwd, '.forkoff', state));
    const first = await onWindows(cwd, CLI, 'job.mjs', '-w', '2');
    expect(first.stdout).toBe(`ERR_FORKOFF_OPTION does not tell\n${'ERR_FORKOFF_OPTION Windows allows\n'.repeat(4)}`);
    expect([first.status, list('done'), list('died')]).toEqual([1, ['Report'], ['b']]);
    expect([(await onWindows(cwd, CLI, 'job.mjs')).status, list('done')]).toEqual([0, ['Report', 'b']]);
  });

  test('a second command finds the folder locked', async () => {
    const job = `import fs from 'node:fs'; ${UNTIL} export const setup = (jobs) => jobs.add('one');
      export const perform = () => (fs.writeFileSync('log', 'on'), until(() => fs.existsSync('go')));`;
    const cwd = windowsProject({ 'job.mjs': job });
    const first = onWindows(cwd, CLI, 'job.mjs');
    await waitFor(() => logged(cwd).length, 60_000);
    const second = await onWindows(cwd, CLI, 'job.mjs');
    fs.writeFileSync(path.join(cwd, 'go'), '');
    expect([(await first).status, second.status]).toEqual([0, 2]);
  });

  test.runIf(hasRedis)('a call runs on a Linux machine', async () => {
    const { url, stop } = await startRedis('pass');
    onTestFinished(stop);
    const files = {
      'node_modules/@a/unit/package.json': '{ "version": "1.0.0", "main": "lib/index.js" }',
      'node_modules/@a/unit/lib/index.js': 'exports.Length = class Length {};',
      'lib/work.mjs': 'export default () => process.platform;',
    };
    await start([cli, 'worker', '--url', url, '-w', '1'], {
      cwd: project(files),
      env: { FORKOFF_SECRET: 'secret' },
    }).until(/ready/);
    const code = `import { cluster } from 'forkoff/cluster'; import { Length } from '@a/unit';
      const backend = cluster({ url: '${url}', secret: 'secret' });
      const [[made, there]] = await forkoff([1], async () => [new Length(), (await import('./lib/work.mjs')).default()], { backend });
      print([made instanceof Length, there, await forkoff([1], { module: new URL('lib/work.mjs', import.meta.url) }, { backend })]);`;
    expect(await result(code, files, ['bullmq', 'ioredis'])).toEqual([true, 'linux', ['linux']]);
  });
});
