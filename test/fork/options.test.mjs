// The options of a call on forked workers, and what happens where there can be none.
import path from 'node:path';
import { forkoff, later, Pool } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { canFork, forking, shownBy, startForking } from '../support/forked.mjs';
import { failure } from '../support/items.mjs';
import { packageOf } from '../support/packages.mjs';
import { folder, isAlive, isFull, shortenWaits, waitFor } from '../support/project.mjs';

const CHILDREN =
  "const children = () => fs.readFileSync('/proc/thread-self/children', 'latin1').match(/\\d+/g)?.map(Number) ?? [];";

describe.runIf(canFork)('on forked workers', () => {
  test('every worker has the moment of the call, after a recycle, a retry, a timeout or a death', async () => {
    const code = `let stage = 'at the call', count = 0;
      const isFirst = (n) => !fs.existsSync('tried' + n) && !fs.writeFileSync('tried' + n, '');
      const fn = (n) => { if (isFirst(n)) { if (n === 1) process.exit(1); while (n === 2); } return stage + ' ' + ++count; };
      const call = forked([0, 1, 2, 3], fn, { recycle: { tasks: 1 }, retries: 1, timeout: 1500 });
      stage = 'later';
      show(await call);`;
    expect(await shownBy(code)).toEqual(Array(4).fill('at the call 1'));
  });

  test('env, cwd, setup, keys and contexts', async () => {
    const code = `import { AsyncLocalStorage } from 'node:async_hooks';
      const store = new AsyncLocalStorage(); fs.mkdirSync('sub');
      const fn = async () => (await sleep(1), [store.getStore(), { ...process.env }, process.cwd().endsWith('sub'), currentWorker().state === process.pid, currentWorker().isForked]);
      show(await store.run('request', () => forked([1], fn, { env: { ONLY: 'this' }, cwd: 'sub', setup: () => process.pid, key: String })));`;
    expect(await shownBy(code)).toEqual([['request', { ONLY: 'this' }, true, true, true]]);
  });

  test("the caller's memory does not count towards recycle.memoryMb", async () => {
    const code = `const held = Buffer.alloc(2e8, 1);
      show(new Set(await forked([1, 2, 3], () => held.length && process.pid, { processes: 1, recycle: { memoryMb: 100 } })).size);`;
    expect(await shownBy(code)).toBe(1);
  });

  test('output is ordered or ignored, and what the caller has corked is written once', async () => {
    const { ended } = startForking(`process.stdout.cork(); process.stdout.write('held ');
      await forked([40, 0], async (ms) => void process.stdout.write(await sleep(ms, ms + ' ')), { output: 'ordered' });
      await forked([1], () => console.log('lost'), { output: 'ignore' });
      await forked([1], () => console.log('plain'));
      process.stdout.uncork();`);
    expect(await ended).toMatchObject({ stdout: 'held 40 0 plain\n', stderr: '' });
  });

  test('a call, a spawned call and inCaller work inside an item', async () => {
    const code = `const top = inCaller(() => process.pid), by = 2;
      const [got] = await forked([1], async () => [await forked([1], () => top()), await forkoff([1], (n) => n * by), await lib.later(() => by)]);
      show([got[0][0] === process.pid, got[1], got[2]]);`;
    expect(await shownBy(code)).toEqual([true, [2], 2]);
  });

  test('a checkpoint resumes though fn holds what cannot be copied, and is stale once fn changes', async () => {
    const dir = path.join(folder(), 'kept');
    const run = (by) =>
      forking(`const rest = [1].values();
      show(await refusal(forked([1, 2], (n) => (note(n), rest.next(), n * ${by}), { checkpoint: ${JSON.stringify(dir)} })));`);
    expect(await run(2)).toMatchObject({ shown: { value: [2, 4] }, notes: ['1', '2'] });
    expect(await run(2)).toMatchObject({ shown: { value: [2, 4] }, notes: [] });
    expect((await run(3)).shown.message).toContain('a different fn');
  });

  test('fork() has messages, pipes, signals and a status', async () => {
    const code = `import { text } from 'node:stream/consumers';
      const child = fork(async (parent) => { process.stdout.write((await text(process.stdin)).repeat(await parent.receive())); return 'over'; }, { ...FORK, stdio: 'pipe' });
      child.send(2); child.stdin.end('ab');
      const killed = fork((parent) => (parent.send(1), parent.receive()), FORK);
      await killed.receive(); killed.kill();
      await killed.result.catch(() => {});
      show([await text(child.stdout), await child.result, child.exitCode, killed.signal]);`;
    expect(await shownBy(code)).toEqual(['abab', 'over', 0, 'SIGTERM']);
  });

  test('many calls at once all fork, and leave no process and no descriptor', async () => {
    const code = `${CHILDREN} await forked([1], (n) => n);
      const state = async () => { while (children().length > 0) await sleep(5); await sleep(20); return fs.readdirSync('/proc/self/fd').length; };
      const before = await state();
      const all = await Promise.all(Array.from({ length: 40 }, (_, n) => forked([n, n], (m) => m)));
      await refusal(forked([1], () => { throw 1; })); await refusal(forked([1], () => 1, { checkpoint: '/dev/null/no' }));
      for await (const _ of forkoff.stream([1, 2, 3], (n) => n, FORK)) break;
      show([all.every(([n], at) => n === at), (await state()) - before]);`;
    expect(await shownBy(code)).toEqual([true, 0]);
  });

  test('if the template is killed, a call that needs another worker fails and says so', async () => {
    const code = `${CHILDREN} const end = inCaller((own) => { for (const pid of children()) if (pid !== own) process.kill(pid, 'SIGKILL'); });
      show(await refusal(forked([1, 2], () => end(process.pid), { processes: 1, isolate: true })));`;
    expect(await shownBy(code)).toEqual({
      code: 'ERR_FORKOFF_WORKER_START',
      message: expect.stringContaining('copy of the caller has ended'),
    });
  });

  test('a killed caller leaves no template, no worker and no program', async () => {
    const { child, notes } = startForking(`import { execSync, spawn } from 'node:child_process'; ${CHILDREN}
      const call = forked([1, 2], (n) => { if (n === 1) execSync('echo $$ >> log; exec sleep 60'); note(spawn('sleep', ['60']).pid); for (;;); });
      for (const pid of children()) note(pid);`);
    await waitFor(() => notes().length === 5);
    child.kill('SIGKILL');
    await waitFor(() => !notes().map(Number).some(isAlive));
  });

  test('a worker that is told several times that its caller has ended starts one shell', async () => {
    const { child, notes, ended } = startForking(`const addon = { exports: {} };
      process.dlopen(addon, 'node_modules/forkoff/dist/forkoff-addon.node');
      addon.exports.endWithCaller('echo shell >> log; sleep 0.3');
      note('ready'); for (;;);`);
    await waitFor(() => notes().length === 1);
    for (let n = 0; n < 3; n++) process.kill(child.pid, 63);
    expect([(await ended).signal, notes()]).toEqual(['SIGKILL', ['ready', 'shell']]);
  });

  test("the caller's heap stays withheld from the programs that it starts", async () => {
    const code = `const withheld = () => fs.readFileSync('/proc/self/smaps', 'latin1').match(/^VmFlags:.* dc/gm)?.length ?? 0;
      const before = withheld(); await forked([1], (n) => n); show(withheld() >= before / 2);`;
    expect(await shownBy(code)).toBe(true);
  });

  test("under 'auto', a short loop stays, and a long one is shared with the caller", async () => {
    const code = `const spin = (ms) => { for (const end = performance.now() + ms; performance.now() < end; ); };
      const pids = (count, ms) => forked(Array(count).fill(ms), (each) => (spin(each), process.pid === caller), { processes: 'auto' }), caller = process.pid;
      show([await pids(3, 0), [...new Set((await pids(400, 10)).slice(200))].sort()]);`;
    expect(await shownBy(code)).toEqual([
      [true, true, true],
      [false, true],
    ]);
  });

  test.each([
    ['uses', 'await echo(text)', false],
    ['does not use', 'text', true],
  ])(
    "under 'auto', a loop that %s a package's running program is right, and forks only without it",
    async (_, value, forks) => {
      const files = packageOf(
        'service',
        `import { spawn } from 'node:child_process'; let cat, last = Promise.resolve();
      const ask = (text) => new Promise((go) => ((cat ??= spawn('cat')).stdout.once('data', (got) => go(String(got))), cat.stdin.write(text)));
      export const echo = (text) => (last = last.then(() => ask(text)));`,
      );
      const code = `import { echo } from 'service'; await echo('started');
      const spin = (ms) => { for (const end = performance.now() + ms; performance.now() < end; ); };
      const texts = Array.from({ length: 1000 }, (_, n) => String(n).padEnd(99));
      const fn = async (text) => (parseInt(text) < 60 && spin(10), [${value}, currentWorker()?.isForked === true]);
      const got = await forkoff(texts, fn, { backend: 'fork', processes: 'auto', warnings: false });
      show([got.every(([text], n) => text === texts[n]), got.some(([, isForked]) => isForked)]); process.exit();`;
      expect(await shownBy(code, { files })).toEqual([true, forks]);
    },
  );

  test.runIf(isFull)(
    "under 'auto', a loop that can neither fork nor be captured ends in the caller, and is told why",
    async () => {
      const { ended } = startForking(
        `const spin = (ms) => { for (const end = performance.now() + ms; performance.now() < end; ); };
      show(new Set(await forked(Array(800).fill(10), (ms) => (spin(ms), process.pid), { processes: 'auto' })).size);`,
        { flags: ['--no-addons'] },
      );
      expect(await ended).toMatchObject({
        stdout: '1',
        stderr: expect.stringMatching(/STAYED_IN_CALLER.*the add-on cannot be used/s),
      });
    },
  );

  const PLAIN =
    "show([await forkoff([1], () => Boolean(currentWorker().isForked), { backend: 'fork', ...more }), (await refusal(forked([1], () => 1, more))).message]);";
  test.each([
    ['with no add-ons', 'the add-on cannot be used', '', ['--no-addons']],
    ['with execArgv', 'other flags', "more.execArgv = ['--stack-size=900'];"],
    ['with a debugger', 'a debugger is listening', '', ['--inspect=127.0.0.1:0']],
    ['with a value from perProcess', 'perProcess', 'perProcess(() => ({}));'],
    [
      'beside a worker thread',
      'has a worker thread',
      "const thread = new (await import('node:worker_threads')).Worker('setInterval(() => {}, 9e4)', { eval: true }); await new Promise((go) => thread.on('online', go)); thread.unref();",
    ],
    [
      'beside a read that never ends',
      'did not come to rest',
      "(await import('node:child_process')).execSync('mkfifo fifo'); const fd = fs.openSync('fifo', 'r+'); fs.promises.open('fifo', 'r+').then((file) => file.read().then(() => file.close())); await sleep(200); var release = () => fs.writeSync(fd, 'x');",
    ],
  ])('%s, a call runs on spawned workers, and says why', async (_, why, before, flags) => {
    shortenWaits(0.25);
    const { ended } = startForking(
      `const more = {}; ${before} ${PLAIN} if (typeof release === 'function') release();`,
      { flags, env: { NODE_DEBUG: 'forkoff' } },
    );
    const { stdout, stderr } = await ended;
    expect(JSON.parse(stdout)).toEqual([[false], expect.stringContaining(why)]);
    expect(stderr).toMatch(new RegExp(`runs on spawned workers, because .*${why}`));
  });

  test.runIf(process.getuid?.() === 0 && !process.version.startsWith('v20.'))(
    'a caller may give up its rights while a call runs',
    async () => {
      const code =
        'await forked([1], (n) => n); const call = forked([1], (n) => sleep(50, n)); process.setuid(65534); show(await call);';
      expect(await shownBy(code)).toEqual([1]);
    },
  );

  test('a thread that stays in one system call is waited for once, and no longer once it has left', async () => {
    const code = `(await import('node:child_process')).execSync('mkfifo fifo');
      const file = await fs.promises.open('fifo', 'r+'), reading = file.read(); await sleep(200);
      const isForked = async () => (await forkoff([1], () => Boolean(currentWorker().isForked), { backend: 'fork' }))[0];
      process.env.FORKOFF_WAIT_SCALE = 0.5; const first = await isForked();
      process.env.FORKOFF_WAIT_SCALE = 1000; const second = await isForked();
      fs.writeSync(file.fd, 'x'); await reading; await file.close();
      show([first, second, await isForked()]);`;
    expect(await shownBy(code)).toEqual([false, false, true]);
  });

  test('a call whose fn imports through the test runner runs on spawned workers', async () => {
    const load = async () => (await import('../support/items.mjs')).range(2);
    expect(await forkoff([1], load, { backend: 'fork' })).toEqual([[0, 1]]);
  });

  test("a child's kill refuses a signal that does not exist", async () => {
    const code = `const child = fork((parent) => (parent.send(1), parent.receive()), FORK);
      await child.receive();
      try { child.kill('SIGNONE'); } catch ({ code }) { show(code); }
      child.send(1); await child.result;`;
    expect(await shownBy(code)).toBe('ERR_UNKNOWN_SIGNAL');
  });

  test('a call from a worker thread runs on spawned workers', async () => {
    const files = {
      'thread.mjs':
        "import { forkoff, currentWorker } from 'forkoff'; console.log(JSON.stringify(await forkoff([1], () => Boolean(currentWorker().isForked), { backend: 'fork' })));",
    };
    expect(await shownBy("new (await import('node:worker_threads')).Worker('./thread.mjs');", { files })).toEqual([
      false,
    ]);
  });

  test('a change to a package that setup repeats is not made twice', async () => {
    const files = packageOf('kit', 'let level = 0; export const raise = () => void level++, read = () => level;');
    const code = `import { raise, read } from 'kit';
      raise();
      show([await forkoff([1], () => read(), { backend: 'fork', setup: () => raise() }), await forked([1], () => read(), { setup: () => read() })]);`;
    expect(await shownBy(code, { files })).toEqual([[1], [1]]);
  });

  test('a CaptureError offers the fork where that would help, and only there', async () => {
    const code = `const rest = [1].values(), out = fs.createWriteStream('out');
      const offers = async (...args) => (await refusal(forkoff([1], ...args))).message.includes("{ backend: 'fork' }");
      show([await offers(() => rest.next()), await offers(() => out.write('')), await offers(() => rest.next(), { writes: 'merge' })]);`;
    expect(await shownBy(code)).toEqual([true, false, false]);
  });
});

test.each([['merge'], ['local'], [[{}]], [[new Uint8Array(1), []]]])('a fork refuses writes: %o', async (writes) => {
  expect(await failure(forkoff([1], (n) => n, { backend: 'fork', writes }))).toMatchObject({
    code: 'ERR_FORKOFF_OPTION',
    message: expect.stringContaining('inCaller'),
  });
});

test('a Pool refuses to fork, and spawns if that is only a default', async () => {
  expect(() => new Pool({ backend: 'fork' })).toThrow(expect.objectContaining({ code: 'ERR_FORKOFF_OPTION' }));
  forkoff.defaults = { backend: 'fork' };
  onTestFinished(() => void (forkoff.defaults = {}));
  expect([await later(() => 1), await Pool.use(1, (pool) => forkoff([2], (n) => n, { pool }))]).toEqual([1, [2]]);
});
