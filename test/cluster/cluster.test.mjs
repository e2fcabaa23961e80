import { inspect } from 'node:util';
import { forkoff } from 'forkoff';
import { cluster } from 'forkoff/cluster';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { conformance } from '../support/conformance.mjs';
import { failure, log, logged, mark, range, seen, sleep, spin } from '../support/items.mjs';
import {
  cli,
  folder,
  isAlive,
  isFull,
  launch,
  PRELUDE,
  printed,
  project,
  root,
  run,
  start,
  waitFor,
} from '../support/project.mjs';
import { freePort, hasRedis, startRedis } from '../support/redis.mjs';

const [secret, password] = ['a secret of the tests', 'pass-of-the-tests'];

test('the secret is required, and no credential shows in an error or a log', async () => {
  const url = `redis://:${password}@127.0.0.1:${await freePort()}`;
  expect(() => cluster({ url })).toThrow('secret');
  const backend = cluster({ url, secret });
  const error = await failure(forkoff([1], (n) => n, { backend }));
  const worker = await run([cli, 'worker', '--url', url], { env: { FORKOFF_SECRET: secret } });
  expect([error.code, error.message, worker.status]).toEqual([
    'ERR_FORKOFF_WORKER_START',
    expect.stringContaining('cannot be reached'),
    1,
  ]);
  expect(inspect([error, backend, worker], { depth: 9, showHidden: true })).not.toMatch(
    new RegExp(`${password}|${secret}`),
  );
});

describe.runIf(hasRedis)('a cluster', () => {
  let server;
  let redis;
  let main;
  const on = (queue = 'default') => ({ backend: cluster({ url: server.url, secret, queue }) });
  const callKeys = async (queue) => (await redis.keys(`forkoff:${queue}:*`)).filter((key) => /[0-9a-f]{8}-/.test(key));

  async function worker(queue, { cwd = root, begin = start, size = 1 } = {}) {
    const started = begin([cli, 'worker', '--url', server.url, '--queue', queue, '-w', `${size}`], {
      cwd,
      env: { FORKOFF_SECRET: secret },
    });
    await started.until(/ready/);
    return started;
  }

  beforeAll(async () => {
    server = await startRedis(password);
    redis = new Redis(server.url);
    main = await worker('default', { begin: launch, size: 2 });
  });

  afterAll(() => {
    main.child.kill('SIGKILL');
    redis.disconnect();
    server.stop();
  });

  conformance(() => on());

  const unit = (version) => ({
    'node_modules/unit/package.json': JSON.stringify({ name: 'unit', version }),
    'node_modules/unit/index.js': 'exports.Length = class Length { constructor(mm) { this.mm = mm; } };',
  });
  const caller = (queue, code) => {
    const head = `${PRELUDE} import { cluster } from 'forkoff/cluster'; import { Length } from 'unit';
      const backend = cluster(${JSON.stringify({ url: server.url, secret, queue })});`;
    return start(['main.mjs'], {
      cwd: project({ 'main.mjs': head + code, ...unit('1.0.0') }),
      env: { CALLERS_OWN: 'private' },
    });
  };

  test.runIf(isFull)(
    'two workers in different folders run a closure with a package; one is killed, and no result is lost',
    async () => {
      const dirs = [project(unit('1.0.0')), project(unit('1.0.0'))];
      const [doomed] = await Promise.all(dirs.map((cwd) => worker('pair', { cwd })));
      const call = caller(
        'pair',
        `const rate = 3;
      const results = await forkoff([...Array(200).keys()], async (n) => {
        fs.appendFileSync('log', n + '\\n'); await new Promise((go) => setTimeout(go, process.cwd() === ${JSON.stringify(dirs[0])} ? 1e6 : 5));
        return new Length(process.env.CALLERS_OWN ?? process.env.FORKOFF_SECRET ?? n * rate);
      }, { backend });
      console.log(JSON.stringify(results.map((length) => length instanceof Length && length.mm)));`,
      );
      await waitFor(() => logged(dirs[0]).length);
      doomed.child.kill('SIGKILL');
      expect(await printed(call.ended)).toEqual(range(200).map((n) => n * 3));
      expect(await callKeys('pair')).toEqual([]);
    },
  );

  test.each([
    [{}, /unit@1\.0\.0.*does not have it/],
    [unit('2.0.0'), /unit@1\.0\.0.*has version 2\.0\.0/],
  ])('a missing or different package is named', async (files, words) => {
    const queue = `versions-${Object.keys(files).length}`;
    await worker(queue, { cwd: project(files) });
    expect((await caller(queue, 'await forkoff([1], (n) => new Length(n), { backend });').ended).stderr).toMatch(words);
  });

  test.runIf(isFull)(
    'a busy item that outlasts the lock is no stall, and a dropped connection is survived',
    async () => {
      const dir = folder();
      const call = forkoff(
        [1],
        (n) => {
          log(dir, n);
          for (const until = Date.now() + 11_000; Date.now() < until; )
            Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
          return n;
        },
        on(),
      );
      await waitFor(() => logged(dir).length);
      await redis.call('CLIENT', 'KILL', 'TYPE', 'normal');
      expect([await call, logged(dir)]).toEqual([[1], ['1']]);
    },
  );

  test('the closure is stored once, with an expiry; an abort ends the item and leaves no key', async () => {
    const [dir, controller] = [folder(), new AbortController()];
    const table = 'x'.repeat(100_000);
    const call = failure(
      forkoff(range(20), () => (log(dir, process.pid), sleep(table.length)), { ...on(), signal: controller.signal }),
    );
    const pid = Number(await waitFor(() => logged(dir)[0]));
    const keys = await callKeys('default');
    const sizes = await Promise.all(keys.map((key) => redis.memory('USAGE', key)));
    expect(sizes.filter((size) => size > 50_000)).toHaveLength(1);
    expect(await redis.pttl(keys.find((key) => key.endsWith(':plan')))).toBeGreaterThan(0);
    controller.abort();
    await call;
    await waitFor(async () => !isAlive(pid) && (await callKeys('default')).length === 0);
  });

  test('a queue with no worker says so, and waits', async () => {
    const call = caller('empty', 'console.log(await forkoff([1], (n) => n, { backend }));');
    await call.until(/No worker is serving/);
    await worker('empty');
    expect(await printed(call.ended)).toEqual([1]);
  });

  test('a reply that is unsigned, altered or from another call is not accepted', async () => {
    const { keysOf, sign } = await import('../../src/cluster/protocol');
    const dir = folder();
    const added = [];
    const monitor = await redis.monitor();
    const call = forkoff([1], (n) => (mark(dir, 'on'), seen(dir, 'go').then(() => n)), on());
    monitor.on('monitor', (_, [command]) => added.push(command));
    await seen(dir, 'on');
    const id = /call:(.*):plan/.exec((await callKeys('default')).find((key) => key.endsWith(':plan')))[1];
    const config = { secret, queue: 'default' };
    // Were any of these opened, its lack of frames would fail the call.
    const forged = [
      Buffer.alloc(32),
      sign({ ...config, secret: 'another' }, [id, 'reply'], Buffer.alloc(0)),
      sign(config, ['other', 'reply'], Buffer.alloc(0)),
    ];
    for (const reply of forged) await redis.xadd(keysOf(config, id).replies, '*', 'reply', reply);
    await waitFor(() => added.includes('xdel'));
    monitor.disconnect();
    mark(dir, 'go');
    expect(await call).toEqual([1]);
  });

  test("a call finds nothing of another's on a machine, whether that is over or not", async () => {
    await worker('alone');
    const dir = folder();
    const look = () => [process.env.LEFT, Math.random() < 1, process.pid];
    const [[, , pid]] = await forkoff([1], () => ((process.env.LEFT = 'env'), look()), on('alone'));
    await waitFor(async () => (await callKeys('alone')).length === 0);
    expect(await forkoff([1], look, on('alone'))).toEqual([[undefined, true, pid]]);

    async function* slowly() {
      yield 1;
      await seen(dir, 'go');
      yield 2;
    }
    const litter = (n) => (n === 1 && Object.assign(Math, { random: () => 4 }, (process.env.LEFT = '')), Math.random());
    const running = forkoff.stream(slowly(), litter, { ...on('alone'), warnings: false });
    await running.next();
    const clean = [[undefined, true, expect.any(Number)]];
    expect(await forkoff([1], look, on('alone'))).toEqual(clean);
    mark(dir, 'go');
    expect([(await running.next()).value, (await running.next()).done]).toEqual([4, true]);
    for (const _ of range(3)) expect(await forkoff([1], look, on('alone'))).toEqual(clean);
  });

  test('a child that is blocked between two batches is replaced', async () => {
    await worker('blocked');
    const dir = folder();
    async function* items() {
      yield 1;
      await seen(dir, 'blocked');
      yield 2;
    }
    const fn = (n) => (n === 1 && setTimeout(() => (mark(dir, 'blocked'), spin()), 100), n);
    expect(await forkoff(items(), fn, { ...on('blocked'), timeout: 500 })).toEqual([1, 2]);
  });

  test('refuses what only a local process can honour', async () => {
    await expect(forkoff([1], (n) => n, { ...on(), env: {} })).rejects.toThrow('`env`');
  });
});
