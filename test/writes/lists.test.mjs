// What a list reaches, and which loops are no conflict.
import { createHash } from 'node:crypto';
import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';
import { failure, range } from '../support/items.mjs';
import { printed, runScript } from '../support/project.mjs';

const merge = { writes: 'merge', processes: 2 };

test("a list reaches what a listed object's functions close over", async () => {
  const makeCollector = () => {
    const rows = [];
    let total = 0;
    const add = (n) => {
      rows.push(n);
      total += n;
    };
    return { add, all: () => [rows, total] };
  };
  const collector = makeCollector();
  await forkoff.each(range(4), (n) => collector.add(n), { writes: [collector] });
  expect(collector.all()).toEqual([range(4), 6]);
});

test('a listed object may hold a handle that fn does not use', async () => {
  const report = { rows: [], digest: createHash('md5') };
  await forkoff.each([0, 1], (n) => void report.rows.push(n), { writes: [report] });
  expect(report.rows).toEqual([0, 1]);
  const error = await failure(forkoff([0], () => report.digest.update('a') && 1, { writes: [report] }));
  expect(error.code).toBe('ERR_FORKOFF_CAPTURE');
});

test("a tally in a constructor or a field's initializer is merged", async () => {
  const code = `let made = 0; const stats = { fields: 0 };
    class Thing { tag = void stats.fields++; constructor() { made++; } }
    await forkoff.each([1, 2, 3], () => void new Thing(), { writes: 'merge' });
    console.log(JSON.stringify([made, stats.fields]));`;
  expect(await printed(runScript(code))).toEqual([3, 3]);
});

test.each([
  ['stringified', (row) => JSON.stringify(row)],
  ['spread', (row) => ({ ...row })],
  ['listed', (row) => Object.entries(row)],
])('a scratch object that is set and then %s is no conflict', async (_, use) => {
  const row = { n: 0, kind: 'a' };
  const fn = (n) => {
    row.n = n;
    return use(row);
  };
  expect(await forkoff(range(4), fn, merge)).toEqual(range(4).map(fn));
});

test("a scratch object that holds another item's write is one", async () => {
  const row = {};
  const fn = (n) => {
    row[n] = n;
    return JSON.stringify(row);
  };
  expect((await failure(forkoff(range(4), fn, merge))).code).toBe('ERR_FORKOFF_CONFLICT');
});

test('a conflict gives the line of the write, and the ways out', async () => {
  const code = `let next = 0;
    const idOf = () => 'id' + next++;
    console.log(JSON.stringify(await forkoff([1, 2], () => idOf(), { writes: 'merge' }).catch((error) => error.message)));`;
  expect(await printed(runScript(code))).toMatch(/main\.mjs:3.*writes: \[\]/s);
});
