import { currentWorker, forkoff, TooManyFailuresError } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { barrier, failure, log, logged, mark, never, range, seen, sleep, spin, tries } from '../support/items.mjs';
import { folder, isAlive, runScript, waitFor } from '../support/project.mjs';

const failOdd = (n) => (n % 2 ? Promise.reject(new Error(`odd ${n}`)) : n);
const reasons = (results) => results.flatMap(({ reason }, index) => (reason ? [[index, reason.code]] : []));

describe('timeout', () => {
  test('ends a busy loop, and names the item', async () => {
    const error = await failure(forkoff(range(5000), (n) => n === 4321 && spin(), { timeout: 500 }));
    expect(error).toMatchObject({ name: 'TimeoutError', code: 'ERR_FORKOFF_TIMEOUT', index: 4321, timeout: 500 });
  });

  test('counts neither the queue nor setup', async () => {
    await expect(
      forkoff(range(8), () => sleep(100), { processes: 1, timeout: 600, setup: () => sleep(700) }),
    ).resolves.toHaveLength(8);
  });

  test.each([
    ['waits', never],
    ['spins', spin],
  ])('spares the neighbours of an item that %s', async (_, hang) => {
    const results = await forkoff.settled(range(8), (n) => sleep(20).then(() => n === 2 && hang()), {
      processes: 1,
      concurrency: 4,
      timeout: 700,
    });
    expect(reasons(results)).toEqual([[2, 'ERR_FORKOFF_TIMEOUT']]);
  });
});

test('signal ends the running items', async () => {
  const [dir, controller] = [folder(), new AbortController()];
  const call = failure(forkoff([1], () => (log(dir, process.pid), spin()), { signal: controller.signal }));
  const pid = Number(await waitFor(() => logged(dir)[0]));
  controller.abort();
  expect((await call).name).toBe('AbortError');
  await waitFor(() => !isAlive(pid));
  await expect(forkoff([], (n) => n, { signal: controller.signal })).rejects.toBe(controller.signal.reason);
});

test('retries cover throws, timeouts and deaths, as `when` allows', async () => {
  const dir = folder();
  const faults = [() => JSON.parse('{'), spin, () => process.kill(process.pid, 'SIGKILL'), () => null.x];
  const delays = [];
  const retries = {
    count: 1,
    delay: (attempt) => delays.push(attempt),
    when: (error) => !(error instanceof TypeError),
  };
  const results = await forkoff.settled(range(4), (n) => (tries(dir, n) === 1 ? faults[n]() : n), {
    retries,
    timeout: 700,
    batch: 1,
  });
  expect(results.map(({ value, attempts }) => [value, attempts])).toEqual([
    [0, 2],
    [1, 2],
    [2, 2],
    [undefined, 1],
  ]);
  expect(delays).toEqual([1, 1, 1]);
});

test('a crash beside other items, with concurrency, fails the guilty one alone', async () => {
  const results = await forkoff.settled(range(30), (n) => sleep(5).then(() => n === 7 && process.exit(1)), {
    concurrency: 5,
  });
  expect(reasons(results)).toEqual([[7, 'ERR_FORKOFF_WORKER_DIED']]);
});

test('a plain call runs no item twice when a child is killed', async () => {
  const dir = folder();
  await failure(forkoff(range(3000), (n) => (log(dir, n), n === 2000 && process.kill(process.pid, 'SIGKILL')), 1));
  expect(logged(dir)).toEqual(range(2001).map(String));
});

test('fallback stands in, in the caller', async () => {
  const fallback = async (error, item, index) => [error.message, item, index, process.pid];
  expect(await forkoff([2, 3], failOdd, { fallback })).toEqual([2, ['odd 3', 3, 1, process.pid]]);
  await expect(forkoff([1], failOdd, { fallback: () => JSON.parse('{') })).rejects.toThrow(SyntaxError);
});

describe('stopWhen', () => {
  test.each([
    [{ count: 3 }, 3],
    [{ percent: 10 }, 10],
    [[{ count: 90 }, { count: 2, withinMs: 60_000 }], 2],
    [({ failed }) => failed === 4, 4],
  ])('%o stops after %i failures', async (stopWhen, count) => {
    const error = await failure(forkoff.settled(range(100), failOdd, { stopWhen }));
    expect(error).toBeInstanceOf(TooManyFailuresError);
    expect(error.errors).toHaveLength(count);
  });

  test('forgets failures older than withinMs', async () => {
    const options = { processes: 1, stopWhen: { count: 2, withinMs: 1 }, fallback: () => 'x' };
    expect(await forkoff([1, 3, 5], (n) => sleep(150).then(() => failOdd(n)), options)).toEqual(['x', 'x', 'x']);
  });

  test('a rule that is not met still gives no answer with a gap in it', async () => {
    const dir = folder();
    await expect(forkoff([1, 2, 4], (n) => (log(dir, n), failOdd(n)), { stopWhen: { count: 5 } })).rejects.toThrow(
      'odd 1',
    );
    expect(logged(dir)).toHaveLength(3);
  });
});

test('items with one key run one at a time and in order, through retries, while other keys go on', async () => {
  const [dir, meeting] = [folder(), folder()];
  const fn = async (n) => {
    log(dir, `${n % 2} ${n}`);
    if (n === 0 || n === 1) await barrier(meeting, n, 2);
    if (n === 2 && tries(dir, n) === 1) throw new Error('again');
    log(dir, `${n % 2} ${n}`);
  };
  await forkoff(range(6), fn, { key: (n) => `key ${n % 2}`, concurrency: 3, retries: { count: 1, delay: 20 } });
  const of = (key) =>
    logged(dir)
      .filter((line) => line[0] === key)
      .map((line) => line[2])
      .join('');
  expect([of('0'), of('1')]).toEqual(['0022244', '113355']);
});

test('isolate and recycle replace children, with setup and teardown around each', async () => {
  const dir = folder();
  const pid = () => process.pid;
  expect(new Set(await forkoff(range(5), pid, { isolate: true, concurrency: 3 })).size).toBe(5);
  const hooks = { setup: () => log(dir, 'up'), teardown: () => log(dir, 'down') };
  expect(new Set(await forkoff(range(7), pid, { processes: 1, recycle: { tasks: 3 }, ...hooks })).size).toBe(3);
  expect(logged(dir).join(' ')).toBe('up down up down up down');
  const kept = [];
  const grow = (n) => n === 1 && kept.push(Buffer.alloc(300 * 2 ** 20, 1));
  const [a, b, c] = await forkoff(range(3), (n) => (grow(n), process.pid), {
    processes: 1,
    recycle: { memoryMb: 250 },
  });
  expect([a === b, b === c]).toEqual([true, false]);
});

test('a variable that setup assigns is the one that fn reads', async () => {
  let db;
  expect(
    await forkoff([1], () => db.name, {
      setup: () => {
        db = { name: `db ${currentWorker().id}` };
      },
    }),
  ).toEqual(['db 1']);
});

test('an error in setup or teardown rejects the call', async () => {
  const boom = () => Promise.reject(new RangeError('boom'));
  expect(await failure(forkoff([1], (n) => n, { setup: boom }))).toMatchObject({
    code: 'ERR_FORKOFF_WORKER_START',
    cause: new RangeError('boom'),
  });
  await expect(forkoff([1], (n) => n, { teardown: boom })).rejects.toThrow('boom');
});

test('a slow item does not hold back the source of each', async () => {
  const dir = folder();
  await expect(
    forkoff.each(range(20_000).values(), (n) => (n === 0 ? seen(dir, 'end') : n === 19_999 && mark(dir, 'end'))),
  ).resolves.toBeUndefined();
});

describe('output', () => {
  const talk =
    'async (n) => { console.log(n, "in"); await new Promise((go) => setTimeout(go, 60 - n * 20)); console.error(n); console.log(n, "out"); }';

  test.each(['process', 'thread'])('ordered replays each item whole, on a %s', async (backend) => {
    const { stdout, stderr } = await runScript(
      `await forkoff([0, 1, 2], ${talk}, { output: 'ordered', concurrency: 2, backend: '${backend}' });`,
    );
    expect([stdout, stderr]).toEqual(['0 in\n0 out\n1 in\n1 out\n2 in\n2 out\n', '0\n1\n2\n']);
  });

  test('ordered keeps what a dying item printed', async () => {
    const { stdout } = await runScript(
      `await forkoff.settled([1], () => { console.log('last words'); process.kill(process.pid, 'SIGKILL'); }, { output: 'ordered' });`,
    );
    expect(stdout).toBe('last words\n');
  });

  test('ignore drops it', async () => {
    expect(await runScript(`await forkoff([0], ${talk}, { output: 'ignore' });`)).toMatchObject({
      stdout: '',
      stderr: '',
      status: 0,
    });
  });

  test('inherit loses nothing when the caller exits at once', async () => {
    const { stdout } = await runScript(`await forkoff([1], () => console.log('x'.repeat(5e6))); process.exit();`);
    expect(stdout).toHaveLength(5e6 + 1);
  });
});
