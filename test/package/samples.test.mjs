import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { canFork } from '../support/forked.mjs';
import { cli, folder, installed, root, run, start, waitFor } from '../support/project.mjs';

const file = (name) => path.join(root, `samples/${name}.mjs`);

test.each([
  ['words', [], /^(hello|world) from (\d+)\n(?!\1)\w+ from (?!\2\n)\d+\n$/],
  ['squares', [], /^0 1 4 9 16 25 36 49\n/],
  ['busy', [], /^(\d+: item .*, item .*, item .*\n){3}.* s in all/],
  ['file-strategy', [], /^1 MiB of 1, 2 MiB of 2, 3 MiB of 3\n/],
  [
    'compress',
    [installed('semver')],
    new RegExp(
      `parallelMap: .*\\nThe workers were ${canFork ? 'forked' : 'spawned'}.*\\nPromise\\.all: .*\\n\\d\\d+ files.*are equal`,
    ),
  ],
  ['retries', [], /^none: fine, on try 1\n(\w+: fine now, on try 2\n){3}$/],
])('%s', async (name, args, output) => {
  expect(await run([file(name), ...args])).toMatchObject({
    status: 0,
    stderr: '',
    stdout: expect.stringMatching(output),
  });
});

test('image', async () => {
  const dir = folder();
  expect(await run([file('image'), 'set.ppm', '300'], { cwd: dir })).toMatchObject({ status: 0, stderr: '' });
  const pixels = fs.readFileSync(path.join(dir, 'set.ppm')).subarray('P6 300 200 255\n'.length);
  const blueAt = (x, y) => pixels[(y * 300 + x) * 3 + 2];
  // The set itself is black, and the corners, which different workers draw, are not.
  expect([pixels.length, blueAt(200, 100), blueAt(0, 0) > 0, blueAt(299, 199) > 0]).toEqual([180_000, 0, true, true]);
});

test('lines', async () => {
  const { stdout } = await run([file('lines'), path.join(folder({ text: 'abc\n'.repeat(30_000) }), 'text')]);
  expect(stdout).toBe(Array.from({ length: 30_000 }, (_, at) => `${at + 1} ba7816bf8f01\n`).join(''));
});

test('manifest', async () => {
  const to = folder();
  const ran = await run([file('manifest'), folder({ 'a.js': 'abc', 'b.css': '', 'c.js': 'abc' }), to]);
  expect(ran).toMatchObject({ status: 0, stderr: '', stdout: '3 files, 6 bytes\n' });
  expect(JSON.parse(fs.readFileSync(path.join(to, 'manifest.json'), 'utf8'))).toEqual({
    files: { 'a.js': 'a.ba7816bf.js', 'b.css': 'b.e3b0c442.css', 'c.js': 'c.ba7816bf.js' },
    byType: { '.js': ['a.ba7816bf.js', 'c.ba7816bf.js'], '.css': ['b.e3b0c442.css'] },
    bytes: 6,
  });
});

test('database', async () => {
  const lines = Array.from({ length: 3000 }, (_, id) => `{"id":${id}}\n`).join('');
  const dir = folder({ good: lines, bad: `${lines}{oops\n`, one: '{"id":"last"}' });
  const load = (name) => run([file('database'), name, 'records.db'], { cwd: dir });
  expect(await load('good')).toMatchObject({ status: 0, stdout: '3000 records\n' });
  expect(await load('bad')).toMatchObject({ status: 1, stderr: expect.stringContaining('SyntaxError') });
  expect(await load('one')).toMatchObject({ status: 0, stdout: '3001 records\n' });
});

test('reports', async () => {
  expect((await run([cli, file('reports'), '-w', '4'], { cwd: folder() })).stderr).toMatch(/^20 done, 0 died/);
});

test('checkpoint', async () => {
  const args = [file('checkpoint'), folder()];
  expect([(await run(args)).stdout, (await run(args)).stdout]).toEqual([
    '40 keys, 0 from the checkpoint\n',
    '40 keys, 40 from the checkpoint\n',
  ]);
});

test('server answers while a page renders, and the page survives its worker being killed', async () => {
  const [url] = await start([file('server')]).until(/http\S+/);
  const health = async () => (await fetch(`${url}/health`)).json();
  const page = fetch(`${url}/page/40`).then((response) => response.text());
  const { pid } = await waitFor(async () => (await health()).workers.find(({ state }) => state === 'busy'));
  process.kill(pid, 'SIGKILL');
  await waitFor(async () => (await health()).spawned === 2);
  expect(await page).toBe('<h1>fib(40) = 102334155</h1>');
});
