// Overlapping calls, damaged bits, power cuts and Ctrl-C.
import fs from 'node:fs';
import path from 'node:path';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { failure, logged, mark, never, range, seen } from '../support/items.mjs';
import { cli, folder, printed, project, run, start, waitFor } from '../support/project.mjs';

describe('a checkpoint', () => {
  test('is refused to a second call while the first runs, and taken over from one that has failed', async () => {
    const [checkpoint, dir, controller] = [folder(), folder(), new AbortController()];
    const fn = (n) =>
      n === 1 ? seen(dir, 'go').then(() => Promise.reject(new Error('no'))) : n === 2 ? (mark(dir, n), never()) : n;
    const first = failure(forkoff([1, 2], fn, { checkpoint, signal: controller.signal }));
    expect(await failure(forkoff([3], fn, { checkpoint }))).toMatchObject({
      code: 'ERR_FORKOFF_OPTION',
      message: expect.stringContaining('Another call'),
    });
    await seen(dir, 2);
    mark(dir, 'go');
    await first;
    expect(await forkoff([3], fn, { checkpoint })).toEqual([3]);
    controller.abort();
    expect(fs.readdirSync(checkpoint).sort()).toEqual(['checkpoint.json', 'results.log']);
  });

  test('is refused to a second process, until the first is killed', async () => {
    const cwd = project({
      'main.mjs': `import { forkoff } from 'forkoff'; const hang = () => (console.log('on'), new Promise((go) => setTimeout(go, 1e5)));
        console.log(JSON.stringify(await forkoff([1], (n) => (process.argv[2] ? hang() : n), { checkpoint: 'kept' }).catch((error) => error.message)));`,
    });
    const first = start(['main.mjs', 'hangs'], { cwd });
    await first.until(/on/);
    expect(await printed(run(['main.mjs'], { cwd }))).toMatch(/already running.*`checkpoint`/);
    first.child.kill('SIGKILL');
    await first.ended;
    await fs.promises.cp(path.join(cwd, 'kept'), path.join(cwd, 'copy'), { recursive: true });
    expect(await printed(run(['main.mjs'], { cwd }))).toEqual([1]);
  });

  test('flushes each folder that it has added to', async () => {
    const cwd = project({
      'main.mjs': `import fs from 'node:fs'; import { forkoff } from 'forkoff';
        const [{ fsyncSync }, flushed] = [fs, new Set()];
        fs.fsyncSync = (descriptor) => (flushed.add(fs.fstatSync(descriptor).ino), fsyncSync(descriptor));
        await forkoff([1], (n) => n, { checkpoint: 'a/b', backend: 'inline' });
        console.log(JSON.stringify(['.', 'a', 'a/b'].map((name) => flushed.has(fs.statSync(name).ino))));`,
    });
    expect(await printed(run(['main.mjs'], { cwd }))).toEqual([true, true, true]);
  });

  test('passes over damaged records in a row, and takes no record from inside them', async () => {
    const [inner, checkpoint] = [folder(), folder()];
    await forkoff(range(3), () => 'inner', { checkpoint: inner, backend: 'inline' });
    const bytes = fs.readFileSync(path.join(inner, 'results.log'));
    const call = () => forkoff.settled(range(3), () => bytes, { checkpoint, backend: 'inline', processes: 1 });
    await call();
    const file = path.join(checkpoint, 'results.log');
    const log = fs.readFileSync(file);
    // Each record's checksum follows its length.
    for (const start of [0, log.length / 3]) log[start + 4] ^= 1;
    fs.writeFileSync(file, log);
    expect(await call()).toMatchObject([1, 1, 0].map((attempts) => ({ value: bytes, attempts })));
  });

  test('loses one record to one damaged bit, wherever in the record that is', async () => {
    const checkpoint = folder();
    const call = () => forkoff.settled(range(20), (n) => n * n, { checkpoint, backend: 'inline' });
    await call();
    const file = path.join(checkpoint, 'results.log');
    const whole = fs.readFileSync(file);
    for (const at of range(whole.length / 20).map((offset) => (whole.length / 20) * 3 + offset)) {
      fs.writeFileSync(file, whole.with(at, whole[at] ^ 1));
      const results = await call();
      expect([results.map(({ value }) => value), results.filter(({ attempts }) => attempts > 0).length]).toEqual([
        range(20).map((n) => n * n),
        1,
      ]);
    }
  });

  test('takes no record from inside a result that was cut short', async () => {
    const [inner, checkpoint] = [folder(), folder()];
    await forkoff([0, 1], () => 'inner', { checkpoint: inner });
    const bytes = Buffer.concat([fs.readFileSync(path.join(inner, 'results.log')), Buffer.alloc(9)]);
    const call = () => forkoff([0, 1], (n) => (n === 0 ? 'outer' : bytes), { checkpoint, processes: 1 });
    await call();
    const file = path.join(checkpoint, 'results.log');
    fs.truncateSync(file, fs.statSync(file).size - 2);
    expect(await call()).toEqual(['outer', bytes]);
  });

  test('whose marker is blank says so, and can be kept or reset', async () => {
    const dir = folder();
    const call = (onChange) => forkoff.settled([2], (n) => n * n, { checkpoint: { dir, onChange } });
    await call();
    for (const [onChange, attempts] of [
      ['keep', 0],
      ['reset', 1],
    ]) {
      fs.writeFileSync(path.join(dir, 'checkpoint.json'), Buffer.alloc(attempts * 40));
      expect((await failure(call())).message).toContain('power cut');
      expect(await call(onChange)).toMatchObject([{ value: 4, attempts }]);
    }
  });
});

describe('a job folder', () => {
  const JOB = `import fs from 'node:fs'; import { execFileSync } from 'node:child_process'; import { readTask } from 'forkoff/jobs';
    export async function setup(jobs) { if (!(await jobs.retry())) for (const n of [1, 2, 3]) await jobs.add('t' + n, n < 3 ? { n } : undefined); }
    export function perform(task) {
      if (!fs.existsSync('go')) execFileSync('sh', ['-c', 'echo >>started; exec sleep 30']);
      fs.appendFileSync('log', JSON.stringify(readTask(task) ?? null) + '\\n');
    }`;

  async function interrupted(signal) {
    const cwd = project({ 'job.mjs': JOB });
    const { child, ended } = start([cli, 'job.mjs'], { cwd, detached: true });
    await waitFor(() => fs.existsSync(path.join(cwd, 'started')));
    process.kill(-child.pid, signal);
    await ended;
    mark(cwd, 'go');
    return cwd;
  }

  test('keeps in todo a task whose program Ctrl-C has ended', async () => {
    const cwd = await interrupted('SIGINT');
    expect(['died', 'todo'].map((state) => fs.readdirSync(path.join(cwd, '.forkoff', state)).length)).toEqual([0, 3]);
  });

  test('gives their data back to tasks that a power cut has emptied, with its marker', async () => {
    const cwd = await interrupted('SIGKILL');
    for (const name of ['todo/t1', 'todo/t2', '.forkoff.json']) fs.truncateSync(path.join(cwd, '.forkoff', name));
    expect(await run([cli, 'job.mjs'], { cwd })).toMatchObject({ status: 0 });
    expect(logged(cwd)).toEqual(['{"n":1}', '{"n":2}', 'null']);
    fs.truncateSync(path.join(cwd, '.forkoff/.forkoff.json'));
    await run([cli, 'job.mjs', '--reset'], { cwd });
    expect(fs.existsSync(path.join(cwd, '.forkoff'))).toBe(false);
  });

  test('flushes many tasks at once, before any runs', async () => {
    const cwd = project({
      'job.mjs': `import fs from 'node:fs'; const { fsyncSync } = fs; let [flushes, atLastAdd] = [0, 0];
        fs.fsyncSync = (descriptor) => (flushes++, fsyncSync(descriptor));
        export async function setup(jobs) { for (let n = 0; n < 500; n++) await jobs.add('t' + n, n); atLastAdd = flushes; }
        export const beforeFork = () => console.log(JSON.stringify([flushes > atLastAdd, flushes < 50]));
        export function perform() {}`,
    });
    expect(await printed(run([cli, 'job.mjs'], { cwd }))).toEqual([true, true]);
  });
});
