import fs from 'node:fs';
import os from 'node:os';
import 'forkoff/extend';
import forkoffByDefault, { currentWorker, forkoff, parallelMap } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { barrier, collect, failure, log, logged, mark, range, seen, sleep } from '../support/items.mjs';
import { folder, printed, runScript, waitFor } from '../support/project.mjs';

function* endless(state = {}) {
  try {
    for (state.read = 0; ; state.read++) yield state.read;
  } finally {
    state.closed = true;
  }
}

describe('forkoff', () => {
  test('is the default export, and keeps N children busy', async () => {
    const dir = folder();
    const pids = await forkoffByDefault(range(3), (n) => barrier(dir, n, 3).then(() => process.pid), 3);
    expect(new Set([...pids, process.pid]).size).toBe(4);
  });

  test('has no waves: one child takes everything behind a slow item', async () => {
    const dir = folder();
    expect(
      await forkoff(range(500), (n) =>
        n === 0 ? seen(dir, 'last').then(() => 0) : (n === 499 && mark(dir, 'last'), n),
      ),
    ).toEqual(range(500));
  });

  test('hands back the items behind a slow one in a batch', async () => {
    const dir = folder();
    expect(
      await forkoff(range(20_000), (n) => (n === 5000 || n === 5001 ? barrier(dir, n, 2).then(() => n) : n)),
    ).toEqual(range(20_000));
  });

  test('takes its snapshot at the call', async () => {
    const [state, items] = [{ rate: 1, bytes: Buffer.alloc(100_000, 1) }, [1, 2, 3]];
    const call = forkoff(items, (n) => n * state.rate * state.bytes[0]);
    state.rate = 100;
    state.bytes.fill(9);
    items.length = 0;
    expect(await call).toEqual([1, 2, 3]);
  });

  test('a lazy source gives items as they are when it yields them', async () => {
    const shared = { n: 0 };
    async function* changing() {
      shared.n = 5;
      yield shared;
    }
    expect(await forkoff(changing(), (item) => [item.n, shared.n])).toEqual([[5, 0]]);
  });

  test('takes any iterable, and awaits items that are promises', async () => {
    const same = (item) => item;
    expect(await forkoff(new Map([[1, 2]]), same)).toEqual([[1, 2]]);
    expect(await forkoff('ab', same)).toEqual(['a', 'b']);
    expect(await forkoff(new Set(), same)).toEqual([]);
    expect(await forkoff((function* () {})(), same)).toEqual([]);
    expect(await forkoff([sleep(20).then(() => 1), 2], same)).toEqual([1, 2]);
    await expect(forkoff([1, Promise.reject(new Error('item'))], same)).rejects.toThrow('item');
  });

  test('rejects at the first failure, starts nothing more, and lets running items finish', async () => {
    const dir = folder();
    const fn = async (n) => {
      log(dir, n);
      if (n === 0) await seen(dir, 'running').then(() => Promise.reject(new Error('first')));
      mark(dir, 'running');
      await seen(dir, 'rejected');
      log(dir, 'finished');
    };
    await expect(forkoff(range(10), fn)).rejects.toThrow('first');
    mark(dir, 'rejected');
    await waitFor(() => logged(dir).includes('finished'));
    expect(logged(dir).sort()).toEqual(['0', '1', 'finished']);
  });

  test('concurrency runs async calls side by side in one child, up to its limit', async () => {
    let active = 0;
    const enter = (change) => (active += change);
    const dir = folder();
    const fn = async (n) => {
      const now = enter(1);
      await barrier(dir, n, 4);
      enter(-1);
      return now;
    };
    expect(Math.max(...(await forkoff(range(12), fn, { processes: 1, concurrency: 4 })))).toBe(4);
    const all = folder();
    await expect(forkoff(range(40), (n) => barrier(all, n, 40), { concurrency: Infinity })).resolves.toHaveLength(40);
  });

  test('reuses idle children, and leaves them nothing of the last call', async () => {
    const [first, second, third] = await printed(
      runScript(`
      globalThis.mine = 1;
      const first = await forkoff([1], () => (process.env.LEFT = 'over', process.chdir('/'), [process.pid, mine]));
      delete globalThis.mine;
      const second = await forkoff([1], () => (globalThis.theirs = 1, [process.pid, typeof mine, process.env.LEFT, process.cwd() === '/']), { warnings: false });
      console.log(JSON.stringify([first[0], second[0], await forkoff([1], () => typeof theirs)]));`),
    );
    expect(second).toEqual([first[0], 'undefined', null, false]);
    expect(third).toEqual(['undefined']);
  });

  test('work that an item did not await still finishes', async () => {
    const dir = folder();
    await runScript(
      `await forkoff([1], () => { setTimeout(() => fs.writeFileSync(${JSON.stringify(`${dir}/late`)}, ''), 100); });`,
    );
    expect(fs.readdirSync(dir)).toEqual(['late']);
  });

  test('passes env, cwd and execArgv', async () => {
    const cwd = folder();
    const look = () => [process.env.SHOP, process.cwd(), typeof gc];
    expect(await forkoff([1], look, { env: { SHOP: 'north' }, cwd, execArgv: ['--expose-gc'] })).toEqual([
      ['north', cwd, 'function'],
    ]);
  });

  test('the file strategy uses a private folder, gone when the call ends', async () => {
    const tmpdir = folder();
    const mode = () => fs.statSync(`${tmpdir}/${fs.readdirSync(tmpdir)[0]}`).mode & 0o777;
    expect(await forkoff([1], mode, { strategy: 'file', tmpdir })).toEqual([0o700]);
    expect(fs.readdirSync(tmpdir)).toEqual([]);
  });

  test('forkoff.defaults serve later calls, and parallelMap uses every core', async () => {
    const [dir, cores] = [folder(), os.availableParallelism()];
    expect(new Set(await parallelMap(range(cores), (n) => barrier(dir, n, cores).then(() => process.pid))).size).toBe(
      cores,
    );
    forkoff.defaults.processes = 1;
    onTestFinished(() => delete forkoff.defaults.processes);
    expect(await forkoff(range(4), () => currentWorker().id)).toEqual([1, 1, 1, 1]);
  });

  test("an error's stack points at the line that threw", async () => {
    const { stdout } = await runScript(
      `const rate = 1;\nconst error = await forkoff([1], (n) => {\n  throw new Error('x' + rate);\n}).catch((thrown) => thrown);\nconsole.log(error.stack);`,
    );
    expect(stdout.split('\n')[1]).toMatch(/main\.mjs:4:9/);
  });
});

describe('the family', () => {
  test('each sends no results', async () => {
    const dir = folder();
    expect(await forkoff.each(range(5), (n) => (log(dir, n), new AbortController()))).toBeUndefined();
    expect(logged(dir)).toHaveLength(5);
  });

  test('settled gives every outcome', async () => {
    const extras = { duration: expect.any(Number), attempts: 1, pid: expect.any(Number) };
    const results = await forkoff.settled([30, 0], (ms) => (ms ? sleep(ms) : Promise.reject('no')));
    expect(results).toEqual([
      { status: 'fulfilled', value: undefined, ...extras },
      { status: 'rejected', reason: 'no', ...extras },
    ]);
    expect(results[0].duration).toBeGreaterThan(20);
  });

  test("filter and find give the caller's own objects", async () => {
    const rows = range(100).map((n) => ({ n }));
    expect((await forkoff.filter(rows, ({ n }) => n % 50 === 7)).map((row) => rows.indexOf(row))).toEqual([7, 57]);
    expect(await forkoff.find(rows, ({ n }) => n === 70)).toBe(rows[70]);
    expect(await forkoff.find(rows, () => false)).toBeUndefined();
  });

  test('find gives the first match in input order, whatever fails after it', async () => {
    const dir = folder();
    const fn = (n) =>
      n === 0
        ? seen(dir, 'later')
            .then(() => sleep(20))
            .then(() => true)
        : n === 1
          ? (mark(dir, 'later'), Promise.reject('x'))
          : true;
    expect(await forkoff.find(range(9), fn)).toBe(0);
  });

  test('some and every stop an endless source', async () => {
    const state = {};
    expect(await forkoff.some(endless(state), (n) => n > 5000)).toBe(true);
    expect(state.closed).toBe(true);
    expect(await forkoff.every(endless(), (n) => n < 50)).toBe(false);
    expect([
      await forkoff.some([], () => true),
      await forkoff.every([], () => false),
      await forkoff.every([1, 2], (n) => n),
    ]).toEqual([false, true, true]);
  });

  test('flatMap flattens one level', async () => {
    const fn = (n) => (n ? [n, [n]] : 'zero');
    expect(await forkoff.flatMap(range(3), fn)).toEqual(range(3).flatMap(fn));
  });

  test('reduce folds in input order, with an async combine too', async () => {
    expect(
      await forkoff.reduce(
        range(20_000),
        (n) => n % 10,
        (text, n) => text + n,
        '',
      ),
    ).toBe('0123456789'.repeat(2000));
    expect(
      await forkoff.reduce(
        range(200),
        (n) => n,
        async (all, n) => [...all, n],
        [],
      ),
    ).toEqual(range(200));
    await expect(
      forkoff.reduce(
        [1],
        (n) => n,
        () => JSON.parse('{'),
        0,
      ),
    ).rejects.toThrow(SyntaxError);
  });

  test('all runs different functions', async () => {
    const word = 'a';
    expect(await forkoff.all([() => word, async (...args) => args.length])).toEqual(['a', 0]);
    expect((await failure(forkoff.all([Promise.resolve()]))).message).toContain('() => work()');
  });

  test('forkoff/extend adds a hidden method', async () => {
    const twice = (n) => n * 2;
    for (const items of [
      [1],
      new Set([1]),
      [1].values(),
      (async function* () {
        yield 1;
      })(),
    ])
      expect(await items.forkoff(twice)).toEqual([2]);
    expect(await new Map([[1, 2]]).forkoff(([a, b]) => [a, b].forkoff(twice))).toEqual([[2, 4]]);
    expect(Object.keys(Array.prototype)).toEqual([]);
  });
});

describe('stream', () => {
  test('gives completion order with ordered: false', async () => {
    const dir = folder();
    const stream = forkoff.stream([0, 1], (n) => (n === 0 ? seen(dir, 'go').then(() => n) : n), { ordered: false });
    expect(await stream.next()).toEqual({ done: false, value: 1 });
    mark(dir, 'go');
    expect(await collect(stream)).toEqual([0]);
  });

  test('a consumer that waits stops the source', async () => {
    const state = {};
    const stream = forkoff.stream(endless(state), (n) => n, 1);
    await stream.next();
    await sleep(200);
    expect(state.read).toBeLessThan(500);
    await stream.return();
    expect(state.closed).toBe(true);
  });

  test('a source that waits does not delay what is ready', async () => {
    const dir = folder();
    async function* slow() {
      yield 1;
      await seen(dir, 'got');
      yield 2;
    }
    for await (const n of forkoff.stream(slow(), (n) => n)) mark(dir, n === 1 ? 'got' : 'both');
    expect(fs.readdirSync(dir).sort()).toEqual(['both', 'got']);
  });

  test('gives the results before a failed item or source, then throws', async () => {
    function* broken() {
      yield* [0, 1];
      throw new Error('stop');
    }
    const streams = [
      forkoff.stream(broken(), (n) => n),
      forkoff.stream(range(9), (n) => (n === 2 ? Promise.reject(new Error('stop')) : sleep(n ? 0 : 50).then(() => n))),
    ];
    for (const stream of streams) {
      expect([await stream.next(), await stream.next()].map(({ value }) => value)).toEqual([0, 1]);
      await expect(stream.next()).rejects.toThrow('stop');
    }
    await expect(forkoff(broken(), (n) => n)).rejects.toThrow('stop');
  });
});
