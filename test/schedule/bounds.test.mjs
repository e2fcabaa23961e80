import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { barrier, collect, log, logged, mark, range, seen, sleep } from '../support/items.mjs';
import { folder, printed, runScript, shortenWaits, waitFor } from '../support/project.mjs';

const MIB = 2 ** 20;

/** Gives `count()` once that has been above 0, and the same, for a while. */
async function plateau(count) {
  await waitFor(count);
  for (let last = -1; count() !== last; await sleep(400)) last = count();
  return count();
}

describe('bytes', () => {
  const shapes = {
    buffers: () => Buffer.alloc(MIB),
    'strings in rows': (n) => ({ n, page: { body: `${n}`.padEnd(MIB) } }),
    'lists of rows': () => range(2000).map((id) => ({ id, name: 'a name'.repeat(80) })),
  };

  test.each([...Object.keys(shapes).map((shape) => [shape, 'an iterable']), ['buffers', 'an async iterable']])(
    '%s from %s do not pile up behind a busy key',
    async (shape, kind) => {
      const dir = folder();
      let read = 0;
      function* items() {
        while (read < 150) yield shapes[shape](read++);
      }
      async function* later() {
        yield* items();
      }
      const call = forkoff(kind === 'an iterable' ? items() : later(), (_, at) => seen(dir, 'go').then(() => at), {
        key: () => 'same',
      });
      expect(await plateau(() => read)).toBeLessThan(90);
      mark(dir, 'go');
      expect(await call).toEqual(range(150));
    },
  );

  test.each([
    ['stream', (...args) => collect(forkoff.stream(...args)).then(({ length }) => length)],
    ['reduce', (items, fn, options) => forkoff.reduce(items, fn, (count) => count + 1, 0, options)],
  ])('results do not pile up behind a slow first item in %s', async (_, count) => {
    const dir = folder();
    const fn = (n) => (n === 0 ? seen(dir, 'go') : (log(dir, n), Buffer.alloc(4 * MIB)));
    const call = count(range(80), fn, { batch: 2 });
    expect(await plateau(() => logged(dir).length)).toBeLessThan(24);
    mark(dir, 'go');
    expect(await call).toBe(80);
  });

  test('results past the bound still come from every worker at once', async () => {
    const dirs = [folder(), folder()];
    const fn = (n) => barrier(dirs[n >> 1], n, 2).then(() => Buffer.alloc(70 * MIB));
    expect(await collect(forkoff.stream(range(4), fn, { batch: 1 }))).toHaveLength(4);
  });

  test.each(['forkoff', 'forkoff.filter', 'forkoff.settled'])('%s lets go of items behind a slow one', async (call) => {
    const code = `function* items() { for (let n = 0; n < 300; n++) yield Buffer.alloc(2 ** 20); }
      let held;
      const progress = ({ done }) => {
        if (done !== 299) return;
        gc(); setImmediate(() => { gc(); held = process.memoryUsage().arrayBuffers >> 20; fs.writeFileSync('go', ''); });
      };
      await ${call}(items(), async (_, at) => { while (at === 0 && !fs.existsSync('go')) await new Promise((go) => setTimeout(go, 5)); }, { progress });
      console.log(held);`;
    expect(await printed(runScript(code, { flags: ['--expose-gc'] }))).toBeLessThan(50);
  });
});

describe('calls made at once', () => {
  const limit = Math.max(24, 2 * process.getBuiltinModule('os').availableParallelism());

  test('share their workers', async () => {
    const code = `const calls = Array.from({ length: ${limit * 2} }, () => forkoff([1, 2], () => process.pid));
      console.log(new Set((await Promise.all(calls)).flat()).size);`;
    expect(await printed(runScript(code))).toBeLessThanOrEqual(limit + 8);
  });

  test('leave one call the processes that it asks for', async () => {
    const [dir, other, count] = [folder(), folder(), limit + 2];
    const small = forkoff([1], () => seen(other, 'go'));
    await forkoff(range(count), (n) => barrier(dir, n, count), { processes: count, backend: 'thread' });
    mark(other, 'go');
    expect(await small).toEqual([undefined]);
  });

  test('may be started from the loops over streams that hold the whole quota', async () => {
    const sum = async () => {
      let total = 0;
      for await (const n of forkoff.stream(range(100), (n) => n, limit / 4))
        if (n % 50 === 0) total += (await forkoff([n], (m) => m + 1))[0];
      return total;
    };
    expect(await Promise.all(range(5).map(sum))).toEqual(Array(5).fill(52));
  });

  test('may wait for a later call, by a promise or by a file', async () => {
    shortenWaits(0.05);
    const dir = folder();
    let give;
    const promised = new Promise((resolve) => (give = resolve));
    const wide = (fn) => forkoff(range(limit), fn, { processes: limit, backend: 'thread' });
    const first = wide(async () => promised);
    give(forkoff([1], (n) => n));
    expect((await first)[0]).toEqual([1]);
    await Promise.all([wide(() => seen(dir, 'go')), forkoff([1], () => mark(dir, 'go'))]);
  });

  test('one that waits for its turn can be aborted', async () => {
    const [dir, stop] = [folder(), new AbortController()];
    const wide = forkoff(range(limit), () => seen(dir, 'go'), { processes: limit, backend: 'thread' });
    const waiting = forkoff([1], () => log(dir, 'ran'), { signal: stop.signal });
    stop.abort('enough');
    await expect(waiting).rejects.toBe('enough');
    mark(dir, 'go');
    await wide;
    expect(logged(dir)).toEqual([]);
  });
});
