import fs from 'node:fs';
import path from 'node:path';
import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';
import { failure, log, logged } from '../support/items.mjs';
import { folder, PRELUDE, printed, project, run, writeFiles } from '../support/project.mjs';

const OPTIONS = "{ checkpoint: { dir: 'kept', onChange: process.argv[2] }, backend: process.env.BACKEND }";
const report = (call) => `${PRELUDE}
  console.log(JSON.stringify(await ${call}.then((all) => all.map(({ value, attempts }) => [value, attempts]), ({ message }) => message)));`;
const ofModule = report(`forkoff.settled([1], { module: new URL('work.mjs', import.meta.url) }, ${OPTIONS})`);
const ofRows = (code) =>
  `${code}; ${report(`forkoff.settled([{ row: new Row() }], ({ row }) => row.price(), ${OPTIONS})`)}`;

const CHANGES = {
  "a method of an item's class": (n) => ({ 'main.mjs': ofRows(`class Row { price() { return ${n}; } }`) }),
  'a helper of such a method': (n) => ({
    'main.mjs': ofRows(`const rate = () => ${n}; class Row { price() { return rate(); } }`),
  }),
  'its base class': (n) => ({
    'main.mjs': ofRows(`class Base { price() { return ${n}; } } class Row extends Base {}`),
  }),
  'a file that a { module } imports': (n) => ({
    'main.mjs': ofModule,
    'work.mjs': "import { rate } from './lib/rate.mjs'; export default () => rate;",
    'lib/rate.mjs': `export const rate = ${n};`,
  }),
  'a file that it requires by a computed name': (n) => ({
    'main.mjs': ofModule,
    'work.mjs':
      "import { createRequire } from 'node:module'; export default (at) => createRequire(import.meta.url)('./' + at + '.json');",
    '1.json': `${n}`,
  }),
};
const LAZY = (n) => ({
  'main.mjs': report(`forkoff.settled([1], async () => (await import('./rate.mjs')).rate, ${OPTIONS})`),
  'rate.mjs': `export const rate = ${n};`,
});

test.each(
  [
    ...Object.entries(CHANGES).map((entry) => [...entry, 'process']),
    ['a file that a closure imports in the worker', LAZY, 'process'],
    ['a file that a closure imports in the worker', LAZY, 'thread'],
    ['a file that a { module } imports', CHANGES['a file that a { module } imports'], 'inline'],
  ].map(([name, files, backend]) => [name, backend, files]),
)('%s counts as fn, on %s', async (_, BACKEND, files) => {
  const cwd = project();
  const runWith = (n, ...args) =>
    printed(run(['main.mjs', ...args], { cwd: writeFiles(cwd, files(n)), env: { BACKEND } }));
  expect([await runWith(2), await runWith(2)]).toEqual([[[2, 1]], [[2, 0]]]);
  expect(await runWith(3)).toMatch(/different fn.*has changed.*afresh/s);
  expect([await runWith(3, 'keep'), await runWith(4, 'reset'), await runWith(4)]).toEqual([
    [[2, 0]],
    [[4, 1]],
    [[4, 0]],
  ]);
});

test('a moved project, an edited entry script and a file that is only read do not block a resume', async () => {
  const files = {
    'main.mjs': ofModule,
    'work.mjs':
      "import fs from 'node:fs'; import './other.mjs'; export default () => fs.readFileSync('data.js').length;",
    'other.mjs': '',
    'data.js': '1',
  };
  const [first, second] = [
    project(files),
    project({ ...files, 'main.mjs': `// Edited.\n${ofModule}`, 'data.js': '22' }),
  ];
  await printed(run(['main.mjs'], { cwd: first }));
  fs.cpSync(path.join(first, 'kept'), path.join(second, 'kept'), { recursive: true });
  expect(await printed(run(['main.mjs'], { cwd: second }))).toEqual([[1, 0]]);
});

test.each([
  ['const rate = n;', '() => rate', '`rate`'],
  ["const config = { rates: new Map([['a', [n]]]) };", "() => config.rates.get('a')", '`config`'],
  [
    'class Fee { #n; constructor(to) { this.#n = to; } get() { return this.#n; } } const fee = new Fee(n);',
    '() => fee.get()',
    '`fee`',
  ],
  ['class Fee { static rate = 1; } Fee.rate = n;', '() => Fee.rate', '`Fee`'],
  ['const pattern = new RegExp(n), bytes = Buffer.from([n]);', '() => [pattern, bytes]', '`pattern`, `bytes`'],
  ['const times = (a, b) => a * b;', 'times.bind(null, n)', '`fn`'],
  [
    'const rate = n; class Row { price() { return rate; } } items = [new Row()];',
    '(row) => row.price()',
    '`rate \\(class Row\\)`',
  ],
])('a resume is told of a changed value: %s', async (code, fn, named) => {
  const cwd = project({
    'main.mjs': `${PRELUDE} const n = Number(process.argv[2]); let items = [1]; ${code}
      await forkoff(items, ${fn}, { checkpoint: 'kept' });`,
  });
  const warning = async (n) => (await run(['main.mjs', n], { cwd })).stderr;
  expect([await warning(2), await warning(2)]).toEqual(['', '']);
  expect(await warning(3)).toMatch(new RegExp(`FORKOFF_CHECKPOINT_VALUE.*another value of ${named}\\.`));
});

test('results made with two values are told of under either, and what is not copied is no value', async () => {
  const cwd = project({
    'main.mjs': `${PRELUDE} const [rate, count] = process.argv.slice(2).map(Number);
      const own = lib.perProcess(() => ({ pid: process.pid })), { env } = process;
      await forkoff(Array(count).fill(1), (n) => [n * rate, own.pid, env.NOW], { checkpoint: 'kept' });`,
  });
  const isTold = async (...args) =>
    (await run(['main.mjs', ...args], { cwd, env: { NOW: args.join() } })).stderr !== '';
  expect([await isTold(2, 1), await isTold(2, 2), await isTold(3, 3), await isTold(2, 3)]).toEqual([
    false,
    false,
    true,
    true,
  ]);
});

test('a full disk is named, and costs no result that was stored', async () => {
  const cwd = project({
    'main.mjs': report("forkoff.settled([10, 1e6, 20], (n) => 'x'.repeat(n), { checkpoint: 'kept', processes: 1 })"),
  });
  const full = run(['-c', 'ulimit -f 100; exec "$0" main.mjs', process.execPath], { command: 'sh', cwd });
  expect(await printed(full)).toMatch(/checkpoint.*kept.*EFBIG.*Free some space/);
  expect((await printed(run(['main.mjs'], { cwd }))).slice(0, 2).map(([, attempts]) => attempts)).toEqual([0, 1]);
});

test('an item that is a promise is known by its value', async () => {
  const [dir, checkpoint] = [folder(), folder()];
  const call = (...values) =>
    forkoff(
      values.map(async (n) => n),
      (n) => (log(dir, n), n * 2),
      { checkpoint, processes: 1 },
    );
  expect([await call(1, 2), await call(1, 3), logged(dir)]).toEqual([
    [2, 4],
    [2, 6],
    ['1', '2', '3'],
  ]);
});

test.each([
  ['inside an item', [{ row: Promise.resolve(1) }], async ({ row }) => row, 'item.row'],
  ['in an array that fn sees whole', [Promise.resolve(1)], (_, __, all) => all[0], 'items[0]'],
])('a promise %s is refused, since its value is not known yet', async (_, items, fn, path) => {
  const error = await failure(forkoff(items, fn, { checkpoint: folder() }));
  expect(error).toMatchObject({ code: 'ERR_FORKOFF_TRANSFER', path, message: expect.stringMatching(/checkpoint/) });
});
