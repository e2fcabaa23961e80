// Long use, and pairs of options.
import { getEventListeners } from 'node:events';
import fs from 'node:fs';
import { forkoff, inCaller, Pool } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, failure, log, logged, mark, range, seen, sleep, tries } from '../support/items.mjs';
import { folder, printed, run, runScript, waitFor } from '../support/project.mjs';

const MIB = 2 ** 20;

function openPool(options) {
  const pool = new Pool(options);
  onTestFinished(() => pool.kill());
  return pool;
}

describe('no deadlock', () => {
  test('when an awaited task needs a new worker, and its waiters do not each get one', async () => {
    const [dir, pool] = [folder(), openPool({ processes: 2, isolate: true })];
    const first = pool.run(() => (tries(dir, 1) > 1 ? 20 : seen(dir, 'both').then(() => Promise.reject(new Error()))), {
      retries: { count: 1, delay: 200 },
    });
    const waiters = range(8).map((n) => pool.run(async () => (mark(dir, 'both'), (await first) + n)));
    await first;
    expect(pool.stats.spawned).toBeLessThan(7);
    expect(await Promise.all(waiters)).toEqual(range(8).map((n) => 20 + n));
  });

  test('when a task awaits one that was given later', async () => {
    const pool = openPool({ processes: 1, isolate: true });
    let give;
    const promised = new Promise((resolve) => (give = resolve));
    const waiter = pool.run(async () => (await promised) + 1);
    give(pool.run(() => 1));
    expect(await waiter).toBe(2);
  });

  test.each([{}, { concurrency: 2 }, { recycle: { tasks: 4 } }, { backend: 'thread' }])(
    'when tasks give their own pool more through inCaller, with %o',
    async (options) => {
      const pool = openPool({ processes: 1, ...options });
      const below = inCaller(async (depth) => {
        await sleep(1);
        return Promise.all([leaves(depth), leaves(depth)]);
      });
      const leaves = pool.wrap(async (depth) => (depth === 0 ? 1 : (await below(depth - 1)).reduce((a, b) => a + b)));
      expect(await leaves(3)).toBe(8);
    },
  );

  test('when a task awaits, through inCaller, one that was queued behind it', async () => {
    const pool = openPool({ processes: 1 });
    const other = inCaller(() => second);
    const first = pool.run(async () => (await other()) + 1);
    const second = pool.run(() => 1);
    expect(await first).toBe(2);
  });

  test("when more of a call's items await a task than a worker runs at once", async () => {
    const [dir, pool] = [folder(), openPool({ processes: 1, concurrency: 2 })];
    let give;
    const promised = new Promise((resolve) => (give = resolve));
    const all = forkoff(range(5), async (n) => (mark(dir, `${n}`), n + (await promised)), { pool });
    await seen(dir, '2');
    give(pool.run(() => 1));
    expect(await all).toEqual([1, 2, 3, 4, 5]);
  });

  test('a task that does not await the work that it gives keeps its worker to itself', async () => {
    const [dir, pool] = [folder(), openPool({ processes: 1 })];
    const next = pool.wrap(() => log(dir, 'next'));
    const give = inCaller(() => void next());
    await pool.run(async () => {
      await give();
      await sleep(100);
      log(dir, 'first');
    });
    await pool.idle();
    expect(logged(dir)).toEqual(['first', 'next']);
  });

  test("when a paused stream's consumer needs one of its keys", async () => {
    const [pool, users, saved] = [openPool(2), range(24).map((n) => `u${n % 3}`), []];
    const save = pool.wrap((user) => user, { key: (user) => user });
    const load = (user) => ({ user, image: Buffer.alloc(16 * MIB) });
    for await (const { user } of forkoff.stream(users, load, { pool, key: (user) => user }))
      saved.push(await save(user));
    expect(saved).toEqual(users);
  });
});

describe('nothing is kept', () => {
  const flags = ['--expose-gc'];
  const COLLECT =
    'const collect = async () => { for (const _ of [1, 2, 3]) await new Promise(setImmediate).then(() => gc()); };';

  test("of the promises in a wrapped function's arguments, on either side", async () => {
    const script = `${COLLECT} const held = async () => (await collect(), process.memoryUsage().arrayBuffers >> 20);
      const size = new Pool(1).wrap(async (body) => (body ? (await body).length : held()));
      for (let n = 0; n < 60; n++) await size(Promise.resolve(Buffer.alloc(2 ** 20)));
      console.log(JSON.stringify([await held(), await size()].map((megabytes) => megabytes < 15)));`;
    expect(await printed(runScript(script, { flags }))).toEqual([true, true]);
  });

  test("of the symbols and classes that each of a stream's items has anew, which come back as they were", async () => {
    const script = `${COLLECT} const refs = []; let same = 0;
      function* rows() { for (let n = 0; n < 600; n++) { class Row { id = Symbol(); twice() { return 2; } } const row = new Row(); refs.push([new WeakRef(Row), new WeakRef(row.id)]); yield row; } }
      let n = 0; const kept = [];
      for await (const [copy, id] of forkoff.stream(rows(), (row) => [new row.constructor(), row.id], { key: (row) => void kept.push(row) })) {
        same += copy instanceof kept[n].constructor && id === kept[n].id;
        kept[n++] = undefined;
        if (n === 599) { await collect(); console.log(JSON.stringify([same, [0, 1].map((at) => refs.filter((pair) => pair[at].deref()).length < 300)])); }
      }`;
    expect(await printed(runScript(script, { flags }))).toEqual([599, [true, true]]);
  });

  test('a symbol is the same in each task that gets it', async () => {
    const [marks, symbol] = [new Set(), Symbol('one')];
    const count = openPool(1).wrap((given) => marks.add(given).size, { warnings: false });
    expect([await count(symbol), await count(symbol), await count(Symbol('one'))]).toEqual([1, 1, 2]);
  });

  test('of a stream that was dropped', async () => {
    const script = `${COLLECT} let isClosed = false;
      function* numbers() { try { for (;;) yield 1; } finally { isClosed = true; } }
      await forkoff.stream(numbers(), (n) => n, { teardown: () => fs.writeFileSync('down', '') }).next();
      while (!fs.existsSync('down')) await collect();
      console.log(isClosed);`;
    expect(await printed(runScript(script, { flags }))).toBe(true);
  });

  test('of a thread that made a call', async () => {
    const script = `import { once } from 'node:events'; import { execFileSync } from 'node:child_process'; import { Worker } from 'node:worker_threads';
      await once(new Worker('./thread.mjs'), 'exit');
      const children = execFileSync('ps', ['-A', '-o', 'ppid=,comm='], { encoding: 'utf8' }).split('\\n').filter((line) => parseInt(line) === process.pid);
      console.log(children.length);`;
    const files = {
      'thread.mjs': "import { forkoff, later } from 'forkoff'; await forkoff([1, 2], (n) => n); await later(() => 1);",
    };
    expect(await printed(runScript(script, { files }))).toBe(1);
  });

  test('of a write to the code cache that fails', async () => {
    const [cache, line] = [
      folder(),
      'ulimit -f 8; exec "$0" -e "require(\'forkoff\').forkoff([1], (n) => n).then(console.log)"',
    ];
    expect(
      await printed(run(['-c', line, process.execPath], { command: 'sh', env: { XDG_CACHE_HOME: cache } })),
    ).toEqual([1]);
    expect(fs.readdirSync(`${cache}/forkoff`).filter((name) => /-\d+-\d+$/.test(name))).toEqual([]);
  });

  test('of many tasks with the file strategy, when their caller is killed', async () => {
    const tmpdir = folder();
    await runScript(`const pool = new Pool({ processes: 1, strategy: 'file', tmpdir: ${JSON.stringify(tmpdir)} });
      for (let n = 0; n < 300; n++) pool.run(() => new Promise(() => {}));
      await new Promise((go) => setTimeout(go, 100)); process.kill(process.pid, 'SIGKILL');`);
    expect(fs.readdirSync(tmpdir)).toEqual([]);
  });
});

describe('bounds', () => {
  class Image {
    #bytes = Buffer.alloc(2 * MIB);
    get size() {
      return this.#bytes.length;
    }
  }

  test.each([
    ['a private field', () => new Image()],
    ['a Blob', () => ({ file: new Blob([Buffer.alloc(2 * MIB)]) })],
    ["an array's later places", () => [...range(50), Buffer.alloc(2 * MIB)]],
  ])('reading ahead counts the bytes in %s', async (_, make) => {
    const [dir, controller] = [folder(), new AbortController()];
    let read = 0;
    function* source() {
      while (read < 200) yield (read++, make());
    }
    const call = failure(
      forkoff.each(source(), (item) => (mark(dir, 1), sleep(60_000, item)), {
        key: () => 'a',
        signal: controller.signal,
      }),
    );
    await seen(dir, 1);
    controller.abort();
    await call;
    expect(read).toBeLessThan(50);
  });

  test('a resumed stream reads no more stored results than it may hold', async () => {
    const checkpoint = folder();
    let read = 0;
    function* source() {
      for (read = 0; read < 30; ) yield read++;
    }
    const start = () => forkoff.stream(source(), () => Buffer.alloc(8 * MIB), { checkpoint });
    await collect(start());
    const stream = start();
    await stream.next();
    expect(read).toBeLessThan(15);
    await stream.return();
  });

  test.each([
    ['ordered output', "{ output: 'ordered' }", "process.stderr.write(Buffer.alloc(2 ** 23, 'x'))"],
    ['the logs of a merge', "{ writes: 'merge' }", 'rows.push(Buffer.alloc(2 ** 23))'],
  ])('no more items start while %s wait for a slow one', async (_, options, effect) => {
    const script = `import { setTimeout as sleep } from 'node:timers/promises'; const rows = []; process.stderr.write = () => true;
      const count = () => fs.readFileSync('log').length;
      const fn = async (n) => {
        fs.appendFileSync('log', '.');
        if (n > 0) return void ${effect};
        for (let last; count() < 9 || last !== count(); await sleep(500)) last = count();
        return count();
      };
      console.log((await forkoff(Array.from({ length: 24 }, (_, n) => n), fn, ${options}))[0]);`;
    expect(await printed(runScript(script))).toBeLessThan(16);
  });
});

describe('small things', () => {
  test('many tasks and calls share one listener on a signal', async () => {
    const [pool, controller] = [openPool(1), new AbortController()];
    const { signal } = controller;
    const all = range(15).flatMap(() => [
      pool.run(() => sleep(60_000), { signal }),
      forkoff([1], () => sleep(60_000), { pool, signal }),
    ]);
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort('stop');
    expect(await Promise.all(all.map(failure))).toEqual(Array(30).fill('stop'));
    await waitFor(() => getEventListeners(signal, 'abort').length === 0);
  });

  test('`total` is the total of a source of unknown length, and limits nothing', async () => {
    const [dir, reports] = [folder(), []];
    await forkoff.each(range(5).values(), (n) => log(dir, n), {
      total: 4,
      progress: (report) => reports.push(report.total),
    });
    expect([reports.at(0), logged(dir).length]).toEqual([4, 5]);
  });

  test.each([
    ['timout', 'timeout'],
    ['retry', 'retries'],
    ['workers', 'processes'],
    ['limit', undefined],
    ['cool', 'pool'],
    ['verbose', undefined],
  ])('for the option %s, the suggestion is %s', async (name, suggestion) => {
    expect((await failure(forkoff([1], (n) => n, { [name]: 1 }))).suggestion).toBe(suggestion);
  });
});
