// `writes: 'merge'` with each call and option.
import { ConflictError, forkoff, Pool } from 'forkoff';
import { expect, test } from 'vitest';
import { range, sleep, tries } from '../support/items.mjs';
import { folder, printed, runScript } from '../support/project.mjs';

const writes = 'merge';

test.each([
  [{ strategy: 'file' }],
  [{ isolate: true }],
  [{ backend: 'thread', concurrency: 'auto' }],
  [{ backend: 'inline', concurrency: 4 }],
  [{ timeout: 10_000, key: (row) => row.id % 2 }],
  [{ output: 'ordered', setup: () => 1, recycle: { tasks: 2 } }],
])('with %j', async (options) => {
  const [rows, seen] = [range(5).map((id) => ({ id })), []];
  const visit = async (row) => {
    await sleep(5 - row.id);
    seen.push(row);
    row.done = true;
    return row;
  };
  const results = await forkoff(rows, visit, { ...options, writes });
  expect(rows.map((row, at) => row.done && seen[at] === row && results[at] === row)).toEqual(Array(5).fill(true));
});

test('on a pool, beside another call, from a lazy source', async () => {
  const [a, b] = [[], []];
  await Pool.use({ processes: 1, concurrency: 4 }, (pool) =>
    Promise.all(
      [a, b].map((all) =>
        forkoff.each(range(20).values(), async (n) => all.push(await sleep(1).then(() => n)), { pool, writes }),
      ),
    ),
  );
  expect([a, b]).toEqual([range(20), range(20)]);
});

test.each([
  ['filter', (fn) => forkoff.filter(range(40), fn, { writes }), [7], 40],
  ['flatMap', (fn) => forkoff.flatMap(range(2), fn, { writes }), [false, false], 2],
  ['reduce', (fn) => forkoff.reduce(range(40), fn, (sum, hit) => sum + hit, 0, { writes }), 1, 40],
  ['find', (fn) => forkoff.find(range(4000), fn, { writes }), 7, 8],
  ['some', (fn) => forkoff.some(range(4000), fn, { writes }), true, 8],
  ['every', (fn) => forkoff.every(range(4000), fn, { writes }), false, 1],
  ['all', (fn) => forkoff.all([() => fn(0), () => fn(1)], { writes }), [false, false], 2],
  ['stream', (fn) => forkoff.stream(range(1), fn, { writes, ordered: false }).next(), { done: false, value: false }, 1],
])('%s leaves the writes of the items that a loop would have run', async (_, call, result, count) => {
  const seen = [];
  expect(await call((n) => (seen.push(n), n === 7))).toEqual(result);
  expect(seen).toEqual(range(count));
});

test('a failed attempt leaves no writes, and a failure that the loop goes on from does', async () => {
  const [dir, log] = [folder(), []];
  const fn = (n) => {
    log.push(n);
    if (n === 1 && tries(dir, n) === 1) process.exit(1);
    if (n === 3 || (n === 2 && tries(dir, n) === 1)) throw new Error('no');
  };
  const results = await forkoff.settled(range(5), fn, { writes, retries: 2 });
  expect([log, results.map(({ attempts }) => attempts)]).toEqual([range(5), [1, 2, 2, 3, 1]]);
});

test('after a rejection, the items before it have left their writes', async () => {
  const log = [];
  const fn = (n) => (log.push(n), n === 300 && Promise.reject(new Error('no')));
  await expect(forkoff(range(1000), fn, { writes })).rejects.toThrow('no');
  expect(log).toEqual(range(300));
});

test('a conflict names the place and both items, and nothing of the second is applied', async () => {
  const state = { log: [], best: 0 };
  const fn = (n) => {
    state.log.push(n);
    if (n > 2 && n > state.best) state.best = n;
  };
  const error = await forkoff(range(9), fn, { writes }).catch((each) => each);
  expect(error).toBeInstanceOf(ConflictError);
  expect([error.code, error.path, error.indexes, state]).toEqual([
    'ERR_FORKOFF_CONFLICT',
    'state.best',
    [3, 4],
    { log: range(4), best: 3 },
  ]);
});

test('a function in a result, and a call inside an item, still work', async () => {
  const sums = [];
  const fn = async (n) => {
    const parts = { list: [] };
    await forkoff([n, n], (part) => parts.list.push(part), { writes });
    sums.push(parts.list.length);
    return (box) => box.value + parts.list[0];
  };
  const [add] = await forkoff([5], fn, { writes });
  expect([add({ value: 1 }), sums]).toEqual([6, [2]]);
});

test('an error points at the line that threw', async () => {
  const shared = { list: [] };
  const fn = (n) =>
    shared.list.concat(n).map(() => {
      throw new Error('here');
    });
  const lineOf = (error) => /calls.test.mjs:(\d+)/.exec(error.stack)[1];
  const [merged, local] = await Promise.all([{ writes }, {}].map((options) => forkoff([1], fn, options).catch(lineOf)));
  expect(merged).toBe(local);
});

test("a stack trace has the source's own lines and columns under 'merge'", async () => {
  const script = `let count = 0; const seen = { rows: [] };
    class Reader { read(row) { count++; return row.inner.missing.value; } throws(row) { throw new Error(row.id); } }
    const byKey = (row, key) => { seen.rows.push(row.id); return new Reader()[key](row); };
    const fn = (row) => { count += 1; return [row].length && byKey(row, row.key); };
    const places = (error) => error.stack.match(/main\\.mjs:\\d+:\\d+/g).slice(0, 3);
    const rows = ['read', 'throws'].map((key, id) => ({ id, key, inner: {} }));
    const merged = (await forkoff.settled(rows, fn, { writes: 'merge' })).map(({ reason }) => places(reason));
    const plain = await Promise.all(rows.map((row) => (async () => fn(row))().catch(places)));
    console.log(JSON.stringify({ merged, plain }));`;
  const { merged, plain } = await printed(runScript(script));
  expect(merged).toEqual(plain);
});

test('a write that only the last look finds is a conflict too', async () => {
  const [table, rows] = [range(20_000).map((id) => ({ id })), []];
  const add = rows.push.bind(rows);
  const fn = (n) => {
    if (n < 0) table[n].id++;
    if (n === 5) add(n);
  };
  await expect(forkoff(range(6), fn, { writes, processes: 1, batch: 1 })).rejects.toThrow(ConflictError);
});
