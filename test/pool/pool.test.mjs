import { currentWorker, forkoff, LimitError, later, Pool, PoolClosedError } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { barrier, failure, log, logged, mark, never, range, seen, sleep, spin } from '../support/items.mjs';
import { folder, isAlive, printed, runScript, waitFor } from '../support/project.mjs';

function open(options) {
  const pool = new Pool(options);
  onTestFinished(() => pool.kill());
  return pool;
}

describe.each(['process', 'thread', 'inline'])('a pool on %s', (backend) => {
  test('runs and wraps closures, with setup state', async () => {
    const pool = open({ backend, processes: 2, setup: () => ({ by: 10 }) });
    const base = 1;
    const scale = pool.wrap((n, more = 0) => base + n * currentWorker().state.by + more);
    expect(await pool.run(() => base)).toBe(1);
    expect(await Promise.all(range(3000).map((n) => scale(n, 1)))).toEqual(range(3000).map((n) => n * 10 + 2));
    expect(await pool.broadcast(() => currentWorker().id)).toEqual([1, 2]);
    expect(pool.stats).toEqual({ queued: 0, running: 0, completed: 3003, failed: 0, spawned: 2 });
  });

  test('close finishes the queue, tears down, and takes no more', async () => {
    const dir = folder();
    const pool = open({ backend, processes: 1, setup: () => 'state', teardown: (state) => log(dir, state) });
    for (const n of range(3)) pool.run(() => log(dir, n));
    await pool.close();
    expect(logged(dir)).toEqual(['0', '1', '2', 'state']);
    await expect(pool.run(() => 1)).rejects.toBeInstanceOf(PoolClosedError);
  });
});

test('a wrapped function takes its arguments as they are at the call', async () => {
  const row = { n: 0 };
  const read = open(1).wrap((given) => [given.n, row.n]);
  const tasks = range(3).map((n) => read(Object.assign(row, { n })));
  expect(await Promise.all(tasks)).toEqual([
    [0, 0],
    [1, 0],
    [2, 0],
  ]);
});

test('a task shows its state, status, duration and pid', async () => {
  const [pool, dir] = [open(1), folder()];
  const tasks = [
    pool.run(() => seen(dir, 'go')),
    pool.run(() => Promise.reject('no')),
    pool.run(spin, { timeout: 100 }),
  ];
  expect(tasks.map(({ state }) => state)).toEqual(['running', 'queued', 'queued']);
  expect(pool.stats).toMatchObject({ queued: 2, running: 1 });
  mark(dir, 'go');
  await Promise.allSettled(tasks);
  expect(tasks.map(({ state, status }) => `${state} ${status}`)).toEqual([
    'finished success',
    'finished failure',
    'finished timeout',
  ]);
  expect(tasks[0]).toMatchObject({ pid: expect.any(Number), duration: expect.any(Number) });
  expect(tasks[0].cancel()).toBe(false);
});

test('cancel takes back a queued task and ends a running one', async () => {
  const [pool, dir] = [open(1), folder()];
  const [running, queued, last] = [
    pool.run(() => (mark(dir, 'on'), spin()), { key: 'a' }),
    pool.run(() => log(dir, 'ran'), { key: 'a' }),
    pool.run(() => 3, { key: 'a' }),
  ];
  await seen(dir, 'on');
  expect([queued.cancel(), running.cancel('enough')]).toEqual([true, true]);
  expect([await last, await failure(running), (await failure(queued)).name, running.status, logged(dir)]).toEqual([
    3,
    'enough',
    'AbortError',
    'cancelled',
    [],
  ]);
  await pool.idle();
});

test('a crash or a cancel among batched calls touches no other, and runs none twice', async () => {
  const dir = folder();
  const work = open(2).wrap(
    (n) => (log(dir, n), n === 700 && process.kill(process.pid, 'SIGKILL'), n === 900 && spin(), n),
  );
  const tasks = range(1500).map((n) => work(n));
  const settling = Promise.allSettled(tasks);
  await waitFor(() => logged(dir).includes('900'));
  tasks[900].cancel();
  expect((await settling).flatMap(({ status }, n) => (status === 'rejected' ? n : []))).toEqual([700, 900]);
  expect(logged(dir)).toHaveLength(1500);
});

test('tasks with one key run in order, across functions', async () => {
  const [pool, dir] = [open(3), folder()];
  const note = pool.wrap((n) => sleep(n % 3).then(() => log(dir, n)), { key: () => 'site' });
  await Promise.all(range(12).map((n) => (n % 2 ? note(n) : pool.run(() => log(dir, n), { key: 'site' }))));
  expect(logged(dir)).toEqual(range(12).map(String));
});

test('maxQueue refuses, and ready() gives one place at a time', async () => {
  const [pool, dir] = [open({ processes: 1, maxQueue: 0 }), folder()];
  pool.run(() => seen(dir, 'go'));
  const error = await failure(pool.run(() => 1));
  expect([error instanceof LimitError, error.message]).toEqual([true, expect.stringContaining('ready()')]);
  mark(dir, 'go');
  expect(await Promise.all(range(4).map((n) => pool.ready().then(() => pool.run(() => n))))).toEqual(range(4));
});

test('workers start on demand, are replaced, restart, and end when idle', async () => {
  const [pool, events] = [open({ processes: 2, idleTimeout: 1000 }), []];
  for (const name of ['spawn', 'exit']) pool.on(name, ({ id }) => events.push(`${name} ${id}`));
  pool.on('task', ({ status }) => events.push(status));
  expect(pool.workers).toEqual([]);
  const death = await failure(pool.run(() => process.exit(1), { worker: 2 }));
  const pid = await pool.run(() => process.pid, { worker: 2 });
  expect(pool.workers).toMatchObject([{ id: 2, pid, state: 'idle', tasks: 1, lastError: death }]);
  await pool.workers[0].restart();
  expect([isAlive(pid), pool.workers.length]).toEqual([false, 1]);
  await waitFor(() => pool.workers.length === 0);
  expect(events).toEqual(['spawn 2', 'failure', 'exit 2', 'spawn 2', 'success', 'exit 2', 'spawn 2', 'exit 2']);
});

test('a worker killed while idle costs no call', async () => {
  const pid = open(1).wrap(() => process.pid);
  const first = await pid();
  process.kill(first, 'SIGKILL');
  expect(await pid()).not.toBe(first);
});

test('workers that keep dying at start are not restarted for ever', async () => {
  const pool = open({ processes: 1, setup: () => process.exit(1) });
  const work = pool.wrap(() => 1);
  expect((await failure(work())).code).toBe('ERR_FORKOFF_WORKER_START');
  expect((await failure(work())).code).toBe('ERR_FORKOFF_WORKER_START');
  expect(pool.stats.spawned).toBeLessThan(8);
  expect((await failure(open({ setup: () => null.x }).run(() => 1))).cause).toBeInstanceOf(TypeError);
});

test('resize loses no task', async () => {
  const [pool, dir] = [open(1), folder()];
  const tasks = range(9).map((n) => pool.run(() => barrier(dir, n, 3).then(() => n)));
  pool.resize(3);
  await tasks[0];
  pool.resize(1);
  expect([await Promise.all(tasks), pool.size]).toEqual([range(9), 1]);
  await waitFor(() => pool.workers.length === 1);
});

test.each([
  ['kill', (pool) => pool.kill()],
  ['close with a timeout', (pool) => pool.close({ timeout: 50 })],
])('%s rejects what is unfinished', async (_, end) => {
  const pool = open(1);
  const errors = Promise.all([pool.run(never), pool.run(() => 1), forkoff([1], (n) => n, { pool })].map(failure));
  const [{ pid }] = pool.workers;
  await end(pool);
  expect([isAlive(pid), ...(await errors).map(({ code }) => code)]).toEqual([
    false,
    ...Array(3).fill('ERR_FORKOFF_POOL_CLOSED'),
  ]);
});

test('Pool.use and asyncDispose wait for the tasks', async () => {
  const task = (await Pool.use(1, (pool) => [pool.run(() => sleep(20))]))[0];
  const pool = new Pool(1);
  const other = pool.run(() => sleep(20));
  await pool[Symbol.asyncDispose]();
  expect([task.status, other.status, pool.workers]).toEqual(['success', 'success', []]);
});

test('calls share a pool fairly', async () => {
  const [pool, dir] = [open(1), folder()];
  await Promise.all(['a', 'b'].map((name) => forkoff(range(10), () => log(dir, name), { pool, batch: 1 })));
  expect(
    logged(dir)
      .slice(0, 8)
      .filter((name) => name === 'b').length,
  ).toBeGreaterThan(2);
});

test('an idle pool lets a script end, but queued tasks finish first', async () => {
  const { stdout, status } = await runScript(
    'const pool = new Pool({ processes: 1, idleTimeout: Infinity }); for (const n of [1, 2]) pool.run(() => console.log(n));',
  );
  expect([stdout, status]).toEqual(['1\n2\n', 0]);
});

describe('later', () => {
  test('a chain longer than the pool does not deadlock', async () => {
    let last = later(() => 0);
    for (const _ of range(20)) {
      const before = last;
      last = later(async () => (await before) + 1);
    }
    expect(await last).toBe(20);
  });

  test('nor does a task that awaits one queued behind it', async () => {
    const pool = open(1);
    const behind = sleep(10).then(() => pool.run(() => 2));
    expect(await pool.run(async () => (await behind) * 2)).toBe(4);
  });

  test('held output is replayed when the task is awaited', async () => {
    const code = `const [a, b] = [1, 2].map((n) => later(() => console.log(n), { output: 'ordered' }));
      while (a.state !== 'finished') await new Promise((go) => setTimeout(go, 5));
      console.log('['); await b; console.log(','); await a; await a; console.log(',', JSON.stringify(a.output), ']');`;
    expect(await printed(runScript(code))).toEqual([2, 1, '1\n']);
  });

  test('a failure that nobody awaits is reported as for any promise', async () => {
    expect(await runScript("later(() => { throw new Error('unheard'); });")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('unheard'),
    });
  });
});
