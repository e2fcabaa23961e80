// What spares the caller work must not change an answer.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { canFork } from '../support/forked.mjs';
import { outcomeOf } from '../support/packages.mjs';
import { folder, PRELUDE, printed, project, run, runScript } from '../support/project.mjs';

const SITE = `const site = { pages: [], rows: Array.from({ length: 30_000 }, (_, id) => ({ id, text: 'x'.repeat(50) })), rate: 2 };
  for (const title of ['a', 'b']) site.pages.push({ title, site, meta: { tags: [title] }, shout() { return this.title + '!'; } });`;

test.each([
  '(page) => page.title.toUpperCase() + page.meta.tags.length + page.missing?.deep',
  '({ title, meta: { tags: { length } } }) => title + length',
  '(page) => { const { title = 1 } = page; return title; }',
  '(page) => page.shout()',
  '(page) => page?.shout?.()',
  '(page) => page.meta.tags',
  '(page) => Object.keys(page)',
  '(page) => page.site.pages.indexOf(page)',
  '(page) => (site.rate++, page.site.rate - site.rate)',
  '({ title, ...rest }) => title + Object.keys(rest)',
  'function (page) { return page.title + arguments[0].meta.tags; }',
])('a large item gives the same answer to %s', async (fn) => {
  const script = `${SITE} const fn = ${fn};
    console.log(JSON.stringify([await forkoff(site.pages, fn, { warnings: false }), site.pages.map(fn)]));`;
  const [actual, expected] = await printed(runScript(script));
  expect(actual).toEqual(expected);
});

test.each([
  ['an item', 'site.pages, (page) => page.title && process.memoryUsage().heapUsed'],
  ['a variable', '[1], () => site.rate && process.memoryUsage().heapUsed'],
])('the members of %s that fn never reads stay behind', async (_, call) => {
  const script = `${SITE} site.rows.push(...site.rows.map(() => ({ text: Math.random().toString().repeat(60) })));
    console.log(Math.max(...(await forkoff(${call}))));`;
  expect(await printed(runScript(script))).toBeLessThan(20e6);
});

test("a view brings its own bytes, unless fn can reach the rest, and comes back as the caller's own", async () => {
  const script = `const all = Float64Array.from({ length: 1e6 }, (_, n) => n), rows = [all.subarray(10, 12)];
    const [[sum, same, bytes]] = await forkoff(rows, (row) => [row[0] + row[1], row, process.memoryUsage().arrayBuffers]);
    const [before] = await forkoff(rows, (row) => new Float64Array(row.buffer)[row.byteOffset / 8 - 1]);
    console.log(JSON.stringify([sum, same === rows[0], bytes < 4e6, before]));`;
  expect(await printed(runScript(script))).toEqual([21, true, true, 9]);
});

test("a package's function that many results hold is one function, and each result keeps its own closures", async () => {
  const source =
    'const steps = [function twice(n) { return n * 2; }]; export const make = (n) => ({ step: steps[0], own: () => n });';
  const script = `const all = await forkoff([1, 2, 3, 4, 5, 6], (n) => kit.make(n), { processes: 1, batch: 2 });
    console.log(JSON.stringify([all.map(({ step, own }) => step(own())), all[4].step === all[5].step]));`;
  expect(await outcomeOf(source, script)).toEqual([[2, 4, 6, 8, 10, 12], true]);
});

test('later calls see what has changed in a package since, and only that', async () => {
  const source = 'let k = 1; export const table = { a: 1 }, set = (to) => { k = to; }, show = () => k + table.a;';
  const script = `const seen = [];
    for (const step of [() => kit.set(2), () => {}, () => { kit.table.a = 10; }, () => kit.set(1), () => { kit.table.a = 1; }]) {
      step();
      seen.push(...(await forkoff([1], () => kit.show())));
    }
    console.log(JSON.stringify(seen));`;
  expect(await outcomeOf(source, script)).toEqual([3, 3, 12, 11, 2]);
});

test('a debugger statement does nothing between calls that need the debugger', async () => {
  const script = `const box = { k: 2, go() { return forkoff([1], (n) => n * this.k); } };
    const seen = [];
    for (const _ of [1, 2, 3]) { seen.push(...(await box.go())); debugger; }
    console.log(JSON.stringify(seen));`;
  expect(await printed(runScript(script))).toEqual([2, 2, 2]);
});

test("what is kept of a function's text follows an edit of it", async () => {
  const main = (name) => `${PRELUDE} const a = 1, b = 2; console.log(await forkoff([1], () => ${name}));`;
  const [cwd, env] = [project({ 'main.mjs': main('a') }), { XDG_CACHE_HOME: folder() }];
  const go = () => printed(run(['main.mjs'], { cwd, env }));
  const before = [await go(), await go()];
  fs.writeFileSync(path.join(cwd, 'main.mjs'), main('b'));
  expect([...before, await go()]).toEqual([[1], [1], [2]]);
});

// A getter on an index is run as the item is copied, and here stands for what takes the time.
const copyingThat = (spend, source = '') => `const rows = Array.from({ length: 200 }, (_, id) => ({ id }));
  let isFirst = true;
  Object.defineProperty(rows, 199, { get() { if (isFirst && /Encoder/.test(new Error().stack)) { ${spend} isFirst = false; } return 0; } });
  const warnings = [];
  process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
  await forkoff([{ name: 'a', rows }]${source}, (job) => Object.keys(job).length);
  await new Promise(setImmediate);
  console.log(JSON.stringify([isFirst, warnings]));`;

test.each(['', '.values()'])(
  'a call over an array%s that copies for longer than it computes names the member that cost most',
  async (source) => {
    const compute =
      'for (const from = process.cpuUsage(); Object.values(process.cpuUsage(from)).reduce((a, b) => a + b) < 2.4e6; );';
    const [isFirst, warnings] = await printed(runScript(copyingThat(compute, source)));
    expect([isFirst, warnings]).toEqual([
      false,
      [expect.stringMatching(/^FORKOFF_COSTLY_COPY .*`item.rows` cost most.*path/s)],
    ]);
    expect(warnings[0].includes("backend: 'fork'")).toBe(canFork && !source);
  },
);

test('no value is blamed for time in which the caller did not run', async () => {
  const stall = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);';
  expect(await printed(runScript(copyingThat(stall)))).toEqual([false, []]);
});

test('NODE_DEBUG ends a call with where its time went', async () => {
  const { stderr } = await runScript('await forkoff([1], (n) => n);', { env: { NODE_DEBUG: 'forkoff' } });
  expect(stderr).toMatch(/time in ms: capture \d+, packages \d+, items \d+, results \d+, work \d+/);
});
