import { exec, execSync, spawn } from 'node:child_process';
import { getEventListeners } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { forkoff, Pool } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, log, logged, mark, never, seen, sleep, spin, tries } from '../support/items.mjs';
import { folder, isAlive, startScript, waitFor } from '../support/project.mjs';

const TIMEOUT = 'ERR_FORKOFF_TIMEOUT';
const firstLogged = async (dir) => Number(await waitFor(() => logged(dir)[0]));
const gone = (pid) => waitFor(() => !isAlive(pid), 5000);

function openPool(options) {
  const pool = new Pool({ processes: 1, ...options });
  onTestFinished(() => pool.kill());
  return pool;
}

/** A server that answers only when it is told to. */
async function slowServer() {
  const server = createServer();
  const response = new Promise((resolve) => server.on('request', (_, each) => resolve(each)));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, response };
}

describe.each(['process', 'thread'])('on a %s', (backend) => {
  const wakers = {
    'a timer': (dir) => seen(dir, 'ended'),
    'an interval': (dir) => new Promise((go) => setInterval(() => fs.existsSync(`${dir}/ended`) && go(), 2)),
    'a program': (dir) => new Promise((go) => exec(`until [ -e ${dir}/ended ]; do sleep 0.01; done`, go)),
  };

  test.each(Object.keys(wakers))('%s does not wake an ended task, and its neighbour runs once', async (name) => {
    const [dir, pool, wait] = [folder(), openPool({ backend, concurrency: 2 }), wakers[name]];
    const neighbour = pool.run(
      async () => (tries(dir, 'n'), await seen(dir, 'ended'), await sleep(200), tries(dir, 'n')),
    );
    const late = pool.run(() => wait(dir).then(() => log(dir, 'went on')), { timeout: 300 });
    expect((await failure(late)).code).toBe(TIMEOUT);
    mark(dir, 'ended');
    expect([await neighbour, logged(dir)]).toEqual([2, []]);
  });

  test.each([
    [0, expect.objectContaining({ code: 'ERR_FORKOFF_WORKER_DIED', message: expect.stringMatching(/Another item/) })],
    [1, 2],
  ])('an answer for a cancelled task ends the worker first; with %i retries', async (retries, outcome) => {
    const [dir, pool, { url, response }] = [folder(), openPool({ backend, concurrency: 2 }), await slowServer()];
    const beside = async () =>
      tries(dir, 'n') > 1
        ? 2
        : seen(dir, 'ended')
            .then(() => mark(dir, 'heard'))
            .then(never);
    const neighbour = pool.run(beside, { retries }).catch((error) => error);
    const task = pool.run(() => fetch(url).then(() => log(dir, 'went on')));
    const answer = await response;
    task.cancel();
    mark(dir, 'ended');
    await seen(dir, 'heard');
    answer.end();
    expect([await neighbour, logged(dir)]).toEqual([outcome, []]);
  });

  test('a signal ends an item that outlives its failed call, and is then let go', async () => {
    const [dir, stop] = [folder(), new AbortController()];
    const fn = (n) => (n === 1 ? (mark(dir, 'busy'), spin()) : seen(dir, 'busy').then(() => Promise.reject(7)));
    expect(await failure(forkoff([0, 1], fn, { backend, signal: stop.signal }))).toBe(7);
    expect(getEventListeners(stop.signal, 'abort')).toHaveLength(1);
    stop.abort();
    await waitFor(() => getEventListeners(stop.signal, 'abort').length === 0);
  });

  test('a signal ends a teardown that hangs', async () => {
    const [dir, stop] = [folder(), new AbortController()];
    const teardown = () => (log(dir, spawn('sleep', ['60']).pid), spin());
    const call = failure(forkoff([1], (n) => n, { backend, teardown, signal: stop.signal }));
    const program = await firstLogged(dir);
    stop.abort('enough');
    expect(await call).toBe('enough');
    await gone(program);
  });

  test('a task with a timeout gets a new worker when its own is blocked', async () => {
    const [dir, pool] = [folder(), openPool({ backend })];
    const block = pool.wrap((now) => void (now && seen(dir, 'go').then(() => (mark(dir, 'blocked'), spin()))), {
      timeout: 300,
    });
    for (const next of [() => pool.run(() => {}, { timeout: 300 }), () => block(false)]) {
      await block(true);
      mark(dir, 'go');
      await seen(dir, 'blocked');
      for (const name of ['go', 'blocked']) fs.rmSync(`${dir}/${name}`);
      await next();
    }
    expect(pool.stats).toMatchObject({ spawned: 3, failed: 0 });
  });

  test('a slow setup in a used worker is no block', async () => {
    const pool = openPool({ backend });
    await pool.run(() => {});
    const setup = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
    expect([await forkoff([1], (n) => n, { pool, setup, timeout: 400 }), pool.stats.spawned]).toEqual([[1], 1]);
  });

  const grandchild = (dir) => `sleep 60 & echo $! >> ${dir}/log; wait`;
  test.each([
    ['awaited', (dir) => new Promise((go) => exec(grandchild(dir), go))],
    ['synchronous', (dir) => execSync(grandchild(dir))],
  ])('the programs under one that is %s end with a cancelled task', async (_, start) => {
    const dir = folder();
    const task = openPool({ backend }).run(() => start(dir));
    const program = await firstLogged(dir);
    task.cancel();
    await gone(program);
  });

  test('programs end when their worker crashes, unless they are detached', async () => {
    const dir = folder();
    const fn = () => {
      for (const detached of [false, true]) log(dir, spawn('sleep', ['60'], { detached, stdio: 'ignore' }).pid);
      process.exit(3);
    };
    await failure(forkoff([1], fn, { backend }));
    const [attached, detached] = logged(dir).map(Number);
    await gone(attached);
    expect(isAlive(detached)).toBe(true);
    process.kill(detached);
  });

  test('programs end with a killed caller, unless they are detached', async () => {
    const { child, until } = startScript(`import { spawn } from 'node:child_process';
      await forkoff([1], async () => {
        const pids = [false, true].map((detached) => spawn('sleep', ['60'], { detached, stdio: 'ignore' }).pid);
        console.log(pids.join());
        for (;;);
      }, { backend: '${backend}' });`);
    const [attached, detached] = (await until(/(\d+),(\d+)\n/)).slice(1).map(Number);
    child.kill('SIGKILL');
    await gone(attached);
    expect(isAlive(detached)).toBe(true);
    process.kill(detached);
  });
});
