// `processes: 'auto'`. Each program has a process of its own, whose costs the call goes by.
import { availableParallelism } from 'node:os';
import { forkoff, later, Pool } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, range, sleep } from '../support/items.mjs';
import { LOGGER } from '../support/packages.mjs';
import { printed, runScript } from '../support/project.mjs';

const auto = { processes: 'auto' };

/** `work` is slow only for the first items in the caller, so that moving seems to pay, and the test is soon over. */
const START = `const auto = { processes: 'auto' }, home = process.pid, warnings = [];
  const range = (length) => Array.from({ length }, (_, n) => n);
  const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const isAway = () => process.pid !== home;
  const work = (n = 0) => { if (!isAway() && n < 60) block(20); return isAway(); };
  /** Runs of items that ran in one kind of place, such as 'caller workers'. */
  const places = (all) => all.filter((each, at) => each !== all[at - 1]).map((each) => (each ? 'workers' : 'caller')).join(' ');
  process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
  const print = async (value) => { await new Promise(setImmediate); console.log(JSON.stringify({ ...value, warnings })); };`;
const outcomeOf = (code, options) => printed(runScript(`${START} ${code}`, options));

describe('in the caller', () => {
  test('a short loop needs no process and no inspector', async () => {
    const found = await outcomeOf(`const pids = await forkoff(range(1000), () => process.pid, auto);
      print({ pids: [...new Set(pids)].map((pid) => pid === home), loaded: process.moduleLoadList.filter((name) => /^NativeModule (inspector|child_process)$/.test(name)) });`);
    expect(found).toEqual({ pids: [true], loaded: [], warnings: [] });
  });

  test('a short loop loads no code for capture or merging', async () => {
    const code = `const sum = { value: 0 }; await forkoff(range(1000), async (n) => void (sum.value += n), auto);
      const { cache } = (await import('node:module')).createRequire(import.meta.url);
      print({ sum, chunks: Object.keys(cache).flatMap((file) => /forkoff-([\\w-]+)\\.cjs$/.exec(file)?.[1] ?? []).sort() });`;
    // Only without the code cache does Node list the chunks.
    const found = await outcomeOf(code, { env: { NODE_DISABLE_COMPILE_CACHE: '1' } });
    expect(found).toEqual({ sum: { value: 499_500 }, chunks: ['base', 'call', 'load'], warnings: [] });
  });

  test('synchronous items run at the call, as those of map do', async () => {
    let rate = 1;
    const call = forkoff(range(500), (n, index, all) => n * rate + index - all[n], auto);
    rate = 2;
    expect(await call).toEqual(range(500));
  });

  test('items that wait for each other are all in flight, with nothing else to keep the process alive', async () => {
    const found = await outcomeOf(`let open, count = 0; const gate = new Promise((resolve) => (open = resolve));
      print({ sum: (await forkoff(range(20_000), async () => { if (++count === 20_000) open(); await gate; return 1; }, auto)).length });`);
    expect(found).toEqual({ sum: 20_000, warnings: [] });
  });

  test('a number for concurrency is kept', async () => {
    let [running, most] = [0, 0];
    const fn = async () => {
      most = Math.max(most, ++running);
      await sleep(5);
      running--;
    };
    await forkoff(range(20), fn, { ...auto, concurrency: 3 });
    expect(most).toBe(3);
  });

  test('no item runs after a failure, or after the answer', async () => {
    const ran = [];
    const fn = (n) => ran.push(n) > 700;
    expect([await forkoff.find(range(5000), fn, auto), ran.length]).toEqual([700, 701]);
    const fails = (n) => (ran.push(n) > 1000 ? JSON.parse('') : n);
    expect([await failure(forkoff(range(5000), fails, auto)), ran.length]).toEqual([expect.any(SyntaxError), 1001]);
  });

  test('a signal ends an endless synchronous loop', async () => {
    function* forever() {
      for (;;) yield 1;
    }
    await expect(forkoff.each(forever(), (n) => n, { ...auto, signal: AbortSignal.timeout(30) })).rejects.toThrow(
      'timeout',
    );
  });

  test('an item is seen as it was yielded', async () => {
    function* reused(row = {}) {
      for (row.n = 0; row.n < 300; row.n++) yield row;
    }
    expect(await forkoff(reused(), ({ n }) => n, auto)).toEqual(range(300));
  });
});

describe.runIf(availableParallelism() > 1)('the move', () => {
  test.each([
    ['synchronous items', '', 'range(400)'],
    ['items that await', 'await fs.promises.stat(".");', 'range(400)'],
    ['a source of unknown length', '', 'range(400).values()'],
  ])('runs each item once, with the writes of the plain loop: %s', async (_, first, items) => {
    const found = await outcomeOf(`const rows = [], table = {}; let total = 0;
      const fn = ${first && 'async'} (n) => { ${first} fs.appendFileSync('log', n + ' '); rows.push(n); total += n; if (n === 0) table.rate = 5; return [work(), table.rate]; };
      const all = await forkoff(${items}, fn, auto);
      const sorted = (list) => list.map(Number).sort((a, b) => a - b);
      print({ places: places(all.map(([away]) => away)), last: all.at(-1)[1], rows: ${first ? 'sorted(rows)' : 'rows'}, total, ran: sorted(fs.readFileSync('log', 'utf8').trim().split(' ')) });`);
    expect(found).toEqual({
      places: 'caller workers',
      last: 5,
      rows: range(400),
      total: 79_800,
      ran: range(400),
      warnings: [],
    });
  });

  test('with an empty list, the caller goes on beside the workers', async () => {
    const found =
      await outcomeOf(`const all = await forkoff(range(1000), (n) => (block(n < 200 ? 20 : 0), isAway()), { ...auto, writes: [] });
      print({ places: places(all) });`);
    expect(found).toEqual({ places: expect.stringMatching(/^caller workers caller workers/), warnings: [] });
  });

  test('beside the caller, a worker holds enough items to outlast its longest', async () => {
    // Each 40th item in the caller keeps it busy until the workers have stopped for want of items.
    const found = await outcomeOf(`let most = 0; fs.writeFileSync('away', '');
      const count = () => fs.statSync('away').size;
      await forkoff(range(3000), async (n) => {
        await fs.promises.stat('.');
        if (isAway()) return block(2), fs.appendFileSync('away', '.');
        if (count() === 0 || n % 40 > 0 || most > 10) return work(n), block(count() === 0 ? 2 : 0);
        const first = count();
        for (let last = -1; last !== count(); block(100)) last = count();
        most = Math.max(most, count() - first);
      }, { ...auto, writes: [], batch: 1 });
      print({ most });`);
    expect(found.most).toBeGreaterThan(10);
  });

  test('retries, fallback, keys, progress and a stream work on both sides of it', async () => {
    const found = await outcomeOf(`const reports = [], all = [];
      const fn = (n) => { fs.appendFileSync('key' + n % 3, n + ' '); const away = work(); if (n % 50 === 1) throw new Error(String(away)); return n; };
      const options = { ...auto, retries: 1, key: (n) => n % 3, fallback: (error) => error.message, progress: ({ done }) => reports.push(done) };
      for await (const value of forkoff.stream(range(300), fn, options)) all.push(value);
      print({ all, last: reports.at(-1), order: fs.readFileSync('key1', 'utf8').trim().split(' ').map(Number) });`);
    expect(found.all.map((each, n) => (n % 50 === 1 ? n : each))).toEqual(range(300));
    expect([found.all[1], found.all[251], found.last]).toEqual(['false', 'true', 300]);
    expect(found.order).toEqual(range(300).flatMap((n) => (n % 3 === 1 ? (n % 50 === 1 ? [n, n] : n) : [])));
  });

  test('waits for a write that earlier items have begun', async () => {
    const found = await outcomeOf(
      `import { logger } from 'logger'; const log = logger();
      const all = await forkoff(range(1000), (n) => { log.info(n); return work(n); }, auto);
      print({ places: places(all), lines: fs.readFileSync('log', 'utf8').trim().split('\\n').length });`,
      { files: LOGGER },
    );
    expect(found).toEqual({ places: 'caller workers', lines: 1000, warnings: [] });
  });

  test('is given up while items in flight wait for later ones', async () => {
    const found = await outcomeOf(`let open; const gate = new Promise((resolve) => (open = resolve));
      const fn = async (n) => { if (n === 0) await gate; if (n === 999) open(); return work(n); };
      print({ places: places(await forkoff(range(1000), fn, auto)) });`);
    expect(found).toEqual({ places: 'caller', warnings: [] });
  });

  test('is taken back if workers are slower, and no write is lost', async () => {
    const found = await outcomeOf(`const rows = [];
      const all = await forkoff(range(1000), (n) => { if (isAway()) block(100 * ${availableParallelism()}); work(n); rows.push(n); return isAway(); }, auto);
      print({ places: places(all), rows });`);
    expect(found).toEqual({ places: 'caller workers caller', rows: range(1000), warnings: [] });
  });

  test.each([
    [
      'cannot be captured',
      'const timer = setTimeout(() => {}, 0); const fn = (n) => (rows.push(n), timer.hasRef(), work(n));',
      'range(1000)',
      'caller',
      '`timer`',
    ],
    [
      'has an item that cannot be sent',
      'const fn = (item, n) => (rows.push(n), work(n));',
      'range(1000).with(900, setTimeout(() => {}, 0))',
      'caller workers caller',
      'Item 900',
    ],
    [
      'has workers that do not start',
      "process.env.NODE_OPTIONS = '--require ./none.cjs'; const fn = (n) => (rows.push(n), work(n));",
      'range(1000)',
      'caller',
      'Workers keep dying',
    ],
  ])('a loop that %s ends in the caller, and says why once', async (_, code, items, where, cause) => {
    const found = await outcomeOf(
      `const rows = []; ${code} print({ places: places(await forkoff(${items}, fn, auto)), rows });`,
    );
    expect(found).toEqual({
      places: where,
      rows: range(1000),
      warnings: [expect.stringMatching(/^FORKOFF_STAYED_IN_CALLER/)],
    });
    expect(found.warnings[0]).toContain(cause);
  });

  test('NODE_DEBUG says when and why', async () => {
    const script = `${START} await forkoff([1], work, auto); await forkoff(range(400), () => work(), auto);`;
    const { stderr } = await runScript(script, { env: { NODE_DEBUG: 'forkoff' } });
    expect(stderr).toMatch(
      /ended in the caller: it had too little.*moves to workers at item \d+: an item takes \d+ ms/s,
    );
  });
});

describe('options', () => {
  test.each([{ timeout: 9000 }, { isolate: true }, { setup() {} }, { env: {} }, { output: 'ignore' }])(
    '%o gets workers from the first item, and its writes are merged',
    async (more) => {
      const pids = [];
      await forkoff([1], () => void pids.push(process.pid), { ...auto, ...more });
      expect(pids.map((pid) => pid === process.pid)).toEqual([false]);
    },
  );

  test('a module is run by workers', async () => {
    const module = 'data:text/javascript,export default () => process.pid';
    expect(await forkoff([1], { module }, auto)).not.toContain(process.pid);
  });

  test("'local' and a Pool are refused", async () => {
    const refused = { code: 'ERR_FORKOFF_OPTION', message: expect.stringContaining("`processes: 'auto'`") };
    const pool = new Pool(1);
    onTestFinished(() => pool.close());
    for (const more of [{ writes: 'local' }, { pool }])
      expect(await failure(forkoff([1], (n) => n, { ...auto, ...more }))).toMatchObject(refused);
    expect(() => new Pool(auto)).toThrow(expect.objectContaining(refused));
  });

  test('as a default it serves every call over items, and leaves pools their workers', async () => {
    forkoff.defaults = auto;
    onTestFinished(() => {
      forkoff.defaults = {};
    });
    const here = () => process.pid;
    expect([await forkoff([1], here), await forkoff.all([here])]).toEqual([[process.pid], [process.pid]]);
    expect(await later(here)).not.toBe(process.pid);
  });
});

describe('what workers cannot have', () => {
  test('a loop that writes to an open file ends in the caller', async () => {
    const found = await outcomeOf(`const fd = fs.openSync('out', 'w');
      await forkoff.each(range(600), (n) => { work(n); fs.writeSync(fd, 'x'); }, auto);
      print({ size: fs.statSync('out').size });`);
    expect(found.size).toBe(600);
  });

  test('an item that cannot be copied runs in the caller, though others have moved', async () => {
    const found = await outcomeOf(`const items = range(600).map((n) => ({ n, more: n === 590 ? [1].values() : [1] }));
      print({ all: await forkoff(items, ({ n, more }) => (work(n), n + [...more][0]), auto) });`);
    expect(found.all).toEqual(range(600).map((n) => n + 1));
  });
});
