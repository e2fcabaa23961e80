import { AsyncLocalStorage } from 'node:async_hooks';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { forkoff, inCaller, Pool } from 'forkoff';
import { expect, test } from 'vitest';
import { range, seen, sleep, tries } from '../support/items.mjs';
import { folder, printed, runScript } from '../support/project.mjs';

test('in the caller it runs at once', async () => {
  const seen = [];
  const answer = inCaller((n) => seen.push(n))(7);
  expect([[...seen], await answer]).toEqual([[7], 1]);
});

test('what it reaches is not captured, and its arguments are copied when it is called', async () => {
  const [socket, rows] = [new net.Socket(), []];
  const save = inCaller((row) => rows.push({ ...row, pending: socket.pending }));
  await forkoff([1], (n) => {
    const row = { n };
    save(row);
    row.n = 'changed';
  });
  expect(rows).toEqual([{ n: 1, pending: true }]);
});

test('a call does not wait for the end of a synchronous item', async () => {
  const file = path.join(folder(), 'heard');
  const tell = inCaller(() => fs.writeFileSync(file, ''));
  const fn = () => {
    tell();
    for (const until = Date.now() + 20_000; Date.now() < until; ) if (fs.existsSync(file)) return 'heard';
  };
  expect(await forkoff([1], fn)).toEqual(['heard']);
});

test('an item that is retried calls again, and one that was ended calls no more', async () => {
  const [dir, heard] = [folder(), []];
  const tell = inCaller((word) => heard.push(word));
  const fn = async () => {
    await tell('start');
    if (tries(dir, 'item') === 1) await sleep(60_000);
    await tell('end');
  };
  await forkoff([1], fn, { timeout: 1500, retries: 1 });
  expect(heard).toEqual(['start', 'start', 'end']);
});

test("on a shared pool, it runs in its own call's context", async () => {
  const request = new AsyncLocalStorage();
  const whose = inCaller(() => request.getStore());
  const seen = await Pool.use({ processes: 1, concurrency: 4 }, (pool) =>
    Promise.all([
      request.run('a', () => forkoff([1, 2], () => whose(), { pool })),
      request.run('b', () => pool.run(() => whose())),
      request.run('c', () => pool.wrap(() => whose())()),
    ]),
  );
  expect(seen).toEqual([['a', 'a'], 'b', 'c']);
});

test('from a nested call, it reaches the process that made it', async () => {
  const where = inCaller(() => process.pid);
  expect(await forkoff([1], () => forkoff([1, 2], () => where()))).toEqual([[process.pid, process.pid]]);
});

test("it numbers the items under writes: 'merge', where a shared counter would conflict", async () => {
  const [state, ids] = [{ next: 0 }, []];
  const nextId = inCaller(() => state.next++);
  await forkoff.each(range(9), async () => void ids.push(await nextId()), { writes: 'merge' });
  expect(ids.sort()).toEqual(range(9));
});

test("a warning that fn emits reaches the caller's listeners", async () => {
  const code = `const heard = [];
    process.on('warning', ({ name, code, message }) => heard.push([name, code, message]));
    await forkoff([1], () => process.emitWarning('old way', 'DeprecationWarning', 'OLD'));
    await new Promise(setImmediate);
    console.log(JSON.stringify(heard));`;
  expect(await printed(runScript(code))).toEqual([['DeprecationWarning', 'OLD', 'old way']]);
});

test("process.send reaches the caller's supervisor", async () => {
  const files = {
    'job.mjs': "import { forkoff } from 'forkoff'; await forkoff([1], (n) => void process.send({ n }));",
  };
  const code = `const job = (await import('node:child_process')).fork('job.mjs');
    job.on('message', (message) => console.log(JSON.stringify(message)));`;
  expect(await printed(runScript(code, { files }))).toEqual({ n: 1 });
});

test('an answer is copied only if it is awaited', async () => {
  const [map, socket] = [new Map(), new net.Socket()];
  const keep = inCaller((key) => map.set(key, socket));
  await forkoff.each([1, 2], (n) => void keep(n));
  expect([...map.keys()].sort()).toEqual([1, 2]);
  await expect(forkoff([3], (n) => keep(n))).rejects.toThrow(/Socket/);
});

test('a call from work that outlives the last item is told of', async () => {
  const code = `const save = lib.inCaller(() => {});
    const told = new Promise((resolve) => process.on('warning', resolve)), alive = setInterval(() => {}, 1000);
    await forkoff([1], () => void setTimeout(() => save(), 50));
    const { code, message } = await told;
    clearInterval(alive);
    console.log(JSON.stringify(code + ' ' + message));`;
  expect(await printed(runScript(code))).toMatch(/^FORKOFF_LATE_ERROR .*inCaller/s);
});

test('an answer that can never come ends the program, as under Promise.all', async () => {
  const { status } = await runScript(
    'const never = lib.inCaller(() => new Promise(() => {})); await forkoff([1], () => never());',
  );
  expect(status).toBe(13);
});

test("a retry waits for its dead attempt's call", async () => {
  const [dir, heard] = [folder(), []];
  const save = inCaller(async (attempt) => {
    fs.writeFileSync(path.join(dir, 'begun'), '');
    if (attempt === 1) await sleep(700);
    heard.push(attempt);
  });
  const fn = async () => {
    const attempt = tries(dir, 'item');
    const saved = save(attempt);
    if (attempt > 1) return saved;
    await seen(dir, 'begun');
    process.kill(process.pid, 'SIGKILL');
  };
  await forkoff([1], fn, { retries: 1 });
  expect(heard).toEqual([1, 2]);
});

test('a thread pauses while the caller is behind with its calls', async () => {
  const sent = new Int32Array(new SharedArrayBuffer(4));
  const ahead = [];
  const save = inCaller(() => {
    Atomics.wait(sent, 0, sent[0], 3);
    ahead.push(sent[0] - ahead.length);
  });
  const fn = () => {
    for (; sent[0] < 200; sent[0]++) save(Buffer.alloc(2 ** 20));
  };
  await forkoff([1], fn, { backend: 'thread', writes: [] });
  expect([ahead.length, Math.max(...ahead) < 80]).toEqual([200, true]);
});

test('a checkpoint is stale once an inCaller function has been edited', async () => {
  const checkpoint = path.join(folder(), 'kept');
  const callWith = (price) => forkoff([1, 2], (n) => price(n), { checkpoint });
  expect(await callWith(inCaller((n) => n * 2))).toEqual([2, 4]);
  expect(await callWith(inCaller((n) => n * 2))).toEqual([2, 4]);
  await expect(callWith(inCaller((n) => n * 100))).rejects.toMatchObject({ code: 'ERR_FORKOFF_OPTION' });
});
