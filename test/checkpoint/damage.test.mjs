// Overlapping calls, damaged bits, power cuts and Ctrl-C.
import fs from 'node:fs';
import path from 'node:path';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { failure, mark, never, range, seen } from '../support/items.mjs';
import { folder, printed, project, run, start } from '../support/project.mjs';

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
    expect(await printed(run(['main.mjs'], { cwd }))).toEqual([1]);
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
