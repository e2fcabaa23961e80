// State that fn and the caller both use: the answer is right, or the user is told which variable it is.
import { describe, expect, test } from 'vitest';
import { canFork } from '../support/forked.mjs';
import { printed, runScript } from '../support/project.mjs';

const outcomeOf = (code, options) =>
  printed(
    runScript(`const { inCaller } = lib, warnings = [], options = ${JSON.stringify(options)};
      const range = (length) => Array.from({ length }, (_, n) => n);
      process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
      const value = await (async () => { ${code} })();
      await new Promise(setImmediate);
      console.log(JSON.stringify({ value, warnings }));`),
  );

const toldOf = (name) => [expect.stringMatching(new RegExp(`^FORKOFF_SHARED_STATE .*${name}`))];

describe.each(['process', ...(canFork ? ['fork'] : [])])('on %s workers', (backend) => {
  const options = { backend, processes: 2, writes: [] };

  test.each([
    [
      'a set that fn reads and inCaller fills',
      '`seen`',
      `const seen = new Set(), add = inCaller((key) => void seen.add(key));
      await forkoff.filter(range(20), async (n) => !seen.has(n % 3) && !(await add(n % 3)), options);`,
    ],
    [
      'a flag that inCaller sets',
      '`isFull`',
      `let isFull = false; const fill = inCaller(() => { isFull = true; });
      await forkoff(range(20), (n) => (isFull ? 0 : fill()), options);`,
    ],
    [
      "a field of the user's class",
      '`quota`',
      `class Quota { left = 5; take() { this.left--; } get isSpent() { return this.left <= 0; } }
      const quota = new Quota(), take = inCaller(() => quota.take());
      await forkoff(range(20), (n) => (quota.isSpent ? 0 : take()), options);`,
    ],
  ])('%s is named', async (_, name, code) => {
    expect((await outcomeOf(code, options)).warnings).toEqual(toldOf(name));
  });

  test.each([
    [
      'settings that neither changes',
      `const config = { rate: 2 }, rows = [], save = inCaller((n) => void rows.push(n * config.rate));
      await forkoff(range(5), (n) => save(n * config.rate), options); return rows.length;`,
    ],
    [
      'different members of one object',
      `const app = { rate: 2, saved: 0 }, save = inCaller(() => void app.saved++);
      await forkoff(range(5), (n) => save(n * app.rate), options); return app.saved;`,
    ],
    [
      'different methods of one instance',
      `class Build { rate = 2; rows = []; scale(n) { return n * this.rate; } keep(n) { this.rows.push(n); } }
      const build = new Build(), keep = inCaller((n) => build.keep(n));
      await forkoff(range(5), (n) => keep(build.scale(n)), options); return build.rows.length;`,
    ],
    [
      'a memo',
      `const memo = new Map(), square = (n) => { if (!memo.has(n)) memo.set(n, n * n); return memo.get(n); };
      const rows = [], save = inCaller((n) => void rows.push(square(n)));
      await forkoff(range(5), (n) => save(square(n)), options); return rows.length;`,
    ],
  ])('sharing %s gets no warning', async (_, code) => {
    expect(await outcomeOf(code, options)).toEqual({ value: 5, warnings: [] });
  });

  test("an unchanged item is the caller's own in inCaller", async () => {
    const code = `const rows = range(3).map((id) => ({ id })), mark = inCaller((row) => { row.isSaved = true; });
      await forkoff.each(rows, (row) => mark(row), options); return rows.map((row) => row.isSaved);`;
    expect(await outcomeOf(code, options)).toEqual({ value: [true, true, true], warnings: [] });
  });

  test('a change to an item that arrived as a copy is told of', async () => {
    const code = `const mark = inCaller((row) => { row.isSaved = true; });
      await forkoff.each([{ id: 1 }], (row) => { row.id++; return mark(row); }, options);`;
    expect((await outcomeOf(code, options)).warnings).toEqual(toldOf('changes an item, but has got a copy'));
  });

  test("a captured object that is handed over is the caller's own, or the user is told", async () => {
    const code = `const stats = { n: 0 }, bump = inCaller((each) => void each.n++);
      await forkoff(range(3), () => bump(stats), options); return stats.n;`;
    expect(await outcomeOf(code, options)).toEqual(
      backend === 'fork' ? { value: 0, warnings: toldOf('`stats`') } : { value: 3, warnings: [] },
    );
  });
});

describe('while writes are merged', () => {
  const options = { processes: 2, writes: 'merge' };

  test('a batch that inCaller flushes is named', async () => {
    const code = `let batch = []; const flush = inCaller(() => { batch = []; });
      await forkoff.each(range(30), async (n) => { batch.push(n); if (n % 10 === 9) await flush(); }, options);`;
    expect((await outcomeOf(code, options)).warnings).toEqual(toldOf('`batch`'));
  });

  test.each([
    ['batch', 'let batch = [];'],
    ['state.batch', 'const state = { batch: [] };'],
  ])("%s, which a stream's consumer replaces, is named", async (path, start) => {
    const code = `${start}
      for await (const n of forkoff.stream(range(30), (n) => { ${path}.push(n); return n; }, options)) {
        // By then every item has ended.
        if (n === 0) await new Promise((go) => setTimeout(go, 200));
        if (n === 9) ${path} = [];
      }`;
    expect((await outcomeOf(code, options)).warnings).toEqual(toldOf(`\`${path}\``));
  });

  test("an inCaller function that reads its item's write is told of", async () => {
    const code = `const sizes = {}, sizeOf = inCaller((n) => sizes[n]);
      await forkoff(range(4), (n) => { sizes[n] = n; return sizeOf(n); }, options);`;
    expect((await outcomeOf(code, options)).warnings).toEqual(toldOf('`sizes`'));
  });
});
