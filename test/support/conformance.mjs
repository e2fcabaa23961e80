// What every back end must do alike.
import { currentWorker, forkoff, inCaller, TimeoutError } from 'forkoff';
import { expect, test } from 'vitest';
import { barrier, collect, failure, log, logged, mark, never, range, seen, sleep, spin, tries } from './items.mjs';
import { folder, waitFor } from './project.mjs';

class Odd extends Error {
  constructor(n) {
    super(`${n} is odd`, { cause: n });
    this.n = n;
  }
}

export function conformance(optionsOf, { canStop = true, isFork = false } = {}) {
  const on = (options) => ({ ...optionsOf(), ...options });

  test('gives results in input order, with captured values', async () => {
    const table = new Map([['rate', 3]]);
    const fn = (n, index) => ({ n: n * table.get('rate'), index, bytes: Buffer.alloc(n === 7 ? 100_000 : 1, n) });
    expect(await forkoff(range(2000), fn, on())).toEqual(range(2000).map(fn));
  });

  test('brings back the bytes of a list, whatever wrote them', async () => {
    const image = new Uint8Array(4096 * 4);
    const pixels = new Uint32Array(image.buffer);
    await forkoff(range(64), (y) => void pixels.fill(y + 1, y * 64, y * 64 + 64), on({ writes: [image] }));
    expect([...pixels]).toEqual(range(4096).map((at) => (at >> 6) + 1));
  });

  // A fork keeps its writes, and has the caller's promises as they were. test/fork/ has what it does instead.
  test.skipIf(isFork)("merges the items' writes, and finds a conflict", async () => {
    const [rows, stats] = [range(300).map((id) => ({ id })), { sum: 0, odd: [] }];
    const fn = (row) => {
      stats.sum += row.id;
      if (row.id % 2) stats.odd.push(Object.assign(row, { isOdd: true }));
    };
    await forkoff(rows, fn, on({ writes: 'merge' }));
    expect([stats.sum, stats.odd.map((row) => row.isOdd && rows.indexOf(row))]).toEqual([
      44_850,
      range(300).filter((id) => id % 2),
    ]);
    const numbering = forkoff(rows, (row) => void (row.n = stats.sum++), on({ writes: 'merge' }));
    if (canStop) await expect(numbering).rejects.toMatchObject({ path: 'stats.sum', indexes: [0, 1] });
    else await numbering;
  });

  test("runs an item's calls of inCaller in order, before its result, and answers them", async () => {
    const heard = range(20).map(() => []);
    const tell = inCaller((n, step) => heard[n].push(step));
    const refuse = inCaller((n) => Promise.reject(new RangeError(`no ${n}`)));
    const fn = async (n) => {
      tell(n, 'first');
      const count = await tell(n, new Set([n]));
      const caught = await refuse(n).catch((error) => [error instanceof RangeError, error.message]);
      tell(n, 'last');
      return [count, caught];
    };
    expect(await forkoff(range(20), fn, on())).toEqual(range(20).map((n) => [2, [true, `no ${n}`]]));
    expect(heard).toEqual(range(20).map((n) => ['first', new Set([n]), 'last']));
    await expect(forkoff([1], (n) => void refuse(n), on())).rejects.toThrow('no 1');
  });

  test('runs items side by side', async () => {
    const dir = folder();
    const ids = await forkoff([1, 2], (n) => barrier(dir, n, 2).then(() => currentWorker().id), on());
    expect(ids).toEqual([expect.any(Number), expect.any(Number)]);
    expect(ids[0]).not.toBe(ids[1]);
  });

  test('gives fn its `this`, and the array if that is the source', async () => {
    function fn(n, index, all) {
      return [n, index, all?.length, this.rate];
    }
    // A fork must still be shown by what no capture can copy.
    const options = on({ thisArg: { rate: 3, held: isFork && [1].values() } });
    expect(await forkoff([5], fn, options)).toEqual([[5, 0, 1, 3]]);
    expect(await forkoff([5].values(), fn, options)).toEqual([[5, 0, undefined, 3]]);
  });

  test('runs nothing of a batch after its failed item', async () => {
    const dir = folder();
    const fn = (n) => {
      if (n >= 3000) log(dir, n);
      if (n === 3000) throw new Odd(n);
    };
    await failure(forkoff(range(4000), fn, on({ processes: 1 })));
    expect(logged(dir)).toEqual(['3000']);
  });

  test("gives each item's own duration", async () => {
    const [{ duration }] = await forkoff.settled([50], sleep, on());
    expect(duration).toBeGreaterThan(40);
  });

  test('rejects with the error, as its own class', async () => {
    const error = await failure(forkoff([2, 3], (n) => (n % 2 ? Promise.reject(new Odd(n)) : n), on()));
    expect(error).toBeInstanceOf(Odd);
    expect(error).toMatchObject({ message: '3 is odd', n: 3, cause: 3 });
  });

  test('streams an endless source with back-pressure, and closes it', async () => {
    const source = { read: 0, closed: false };
    async function* numbers() {
      try {
        for (;;) yield source.read++;
      } finally {
        source.closed = true;
      }
    }
    const got = [];
    for await (const n of forkoff.stream(numbers(), (n) => n * 2, on())) if (got.push(n) === 5) break;
    expect(got).toEqual([0, 2, 4, 6, 8]);
    expect(source.closed).toBe(true);
    expect(source.read).toBeLessThan(9000);
  });

  test('retries, and counts the attempts', async () => {
    const dir = folder();
    const flaky = (n) => (tries(dir, n) <= n ? Promise.reject(new Odd(n)) : n);
    const results = await forkoff.settled([0, 1, 5], flaky, on({ retries: 2 }));
    expect(results.map(({ status, attempts }) => [status, attempts])).toEqual([
      ['fulfilled', 1],
      ['fulfilled', 2],
      ['rejected', 3],
    ]);
  });

  test('gives setup state to the items and to teardown', async () => {
    const dir = folder();
    const options = on({ processes: 1, setup: async () => ({ by: 4 }), teardown: (state) => log(dir, state.by) });
    expect(await forkoff([1], (n) => n * currentWorker().state.by, options)).toEqual([4]);
    await waitFor(() => logged(dir)[0]);
    expect(logged(dir)).toEqual(['4']);
    expect(currentWorker()).toBeUndefined();
  });

  test('reports progress', async () => {
    const reports = [];
    const fn = (n) => (n % 10 ? n : Promise.reject(new Odd(n)));
    await forkoff.settled(range(50), fn, on({ progress: (report) => reports.push(report) }));
    expect(reports.at(-1)).toEqual({ done: 50, failed: 5, total: 50 });
  });

  test('rejects with the reason of an aborted signal', async () => {
    const [dir, controller] = [folder(), new AbortController()];
    const call = forkoff(
      [1],
      (n) => (mark(dir, n), canStop ? never() : new Promise(() => {})),
      on({ signal: controller.signal }),
    );
    await seen(dir, 1);
    controller.abort('enough');
    await expect(call).rejects.toBe('enough');
  });

  test.skipIf(isFork)('settles a captured promise', async () => {
    const dir = folder();
    const rate = seen(dir, 1).then(() => 5);
    expect(await collect(forkoff.stream([1], async (n) => (mark(dir, n), n * (await rate)), on()))).toEqual([5]);
  });

  if (!canStop) return;

  test('an aborted item does nothing more', async () => {
    const [dir, controller] = [folder(), new AbortController()];
    const fn = async (n) => (mark(dir, n), await seen(dir, 'go'), log(dir, 'went on'));
    const call = failure(forkoff([1], fn, on({ signal: controller.signal })));
    await seen(dir, 1);
    controller.abort();
    await call;
    // A cluster's machine looks for an abort four times in a second.
    await sleep(optionsOf().backend instanceof Object ? 2000 : 300);
    mark(dir, 'go');
    await sleep(100);
    expect(logged(dir)).toEqual([]);
  });

  test('a timeout or an exit fails the guilty item alone', async () => {
    const fn = (n) => (n === 150 ? spin() : n === 200 ? process.exit(3) : n);
    const results = await forkoff.settled(range(300), fn, on({ timeout: 1000 }));
    expect(results[150].reason).toBeInstanceOf(TimeoutError);
    expect(results[200].reason).toMatchObject({ code: 'ERR_FORKOFF_WORKER_DIED', exitCode: 3, indexes: [200] });
    expect(results.map(({ value }) => value)).toEqual(range(300).map((n) => (n === 150 || n === 200 ? undefined : n)));
  });
}
