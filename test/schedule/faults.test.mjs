import fs from 'node:fs';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { canFork, FORK, letWorkersExit } from '../support/forked.mjs';
import { failure, log, logged, random, range, sleep } from '../support/items.mjs';
import {
  folder,
  isAlive,
  PRELUDE,
  printed,
  project,
  run,
  runScript,
  startScript,
  waitFor,
} from '../support/project.mjs';

const DIED = 'ERR_FORKOFF_WORKER_DIED';
const START = 'ERR_FORKOFF_WORKER_START';

/** A forked worker may end by itself at any moment once its call is over. */
function kill(pid) {
  try {
    process.kill(pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

function exhaustMemory() {
  for (const kept = []; ; ) kept.push(new Array(1e5).fill(1));
}

/** Makes the process die with its next large write half done. */
function dieWhileWriting() {
  const real = process.binding('fs');
  const { writeBuffer } = real;
  real.writeBuffer = (descriptor, bytes, offset, length, ...rest) => {
    if (length < 1e5) return writeBuffer(descriptor, bytes, offset, length, ...rest);
    writeBuffer(descriptor, bytes, offset, 5e4, ...rest);
    process.kill(process.pid, 'SIGKILL');
  };
  return Buffer.alloc(1e6);
}

const FAULTS = [
  ['process.exit(0)', () => process.exit(0), { code: DIED, exitCode: 0, indexes: [1] }, /item 1.*process\.exit/],
  ['process.exit(1)', () => process.exit(1), { code: DIED, exitCode: 1, signal: null }, /code 1/],
  ['SIGKILL', () => process.kill(process.pid, 'SIGKILL'), { code: DIED, signal: 'SIGKILL' }, /killed/],
  ['abort', () => process.abort(), { code: DIED, signal: 'SIGABRT' }, /process\.abort/],
  ['out of memory', exhaustMemory, { code: DIED }, /out of memory/, { execArgv: ['--max-old-space-size=64'] }],
  [
    'a throw in a timer',
    () => (setTimeout(() => JSON.parse('{')), sleep(5000)),
    { code: DIED, cause: expect.any(SyntaxError) },
    /timer/,
  ],
  ['an unhandled rejection', () => void Promise.reject(new Error('lost')), { code: DIED }, /unhandled rejection.*lost/],
  ['a promise that can never settle', () => new Promise(() => {}), { code: DIED, indexes: [1] }, /never settle/],
  ['death in the middle of a frame', dieWhileWriting, { code: DIED, signal: 'SIGKILL' }, /item 1/],
  [
    'death in setup',
    () => {},
    { code: START, cause: expect.objectContaining({ exitCode: 4 }) },
    /setup/,
    { setup: () => process.exit(4) },
  ],
  ['a bad flag', () => {}, { code: START }, /execArgv/, { execArgv: ['--no-such-flag'] }],
  [
    'a missing cwd',
    () => {},
    { code: START, cause: expect.objectContaining({ code: 'ENOENT' }) },
    /cwd/,
    { cwd: '/no/such/folder' },
  ],
  [
    'a result past 1 GiB',
    () => new Uint8Array(2 ** 30 + 2 ** 13),
    { code: 'ERR_FORKOFF_LIMIT', limit: 'size' },
    /1 GiB/,
  ],
  ['too many processes', () => {}, { code: 'ERR_FORKOFF_LIMIT', limit: 'processes' }, /1024/, { processes: 1025 }],
];

const WAYS = ['pipe', 'file'].flatMap((strategy) =>
  (canFork ? ['process', 'fork'] : ['process']).map((backend) => [backend, strategy]),
);

describe.each(WAYS)('on %s, by %s', (backend, strategy) => {
  const way = { strategy, ...(backend === 'fork' && FORK) };
  /** The same, in a script. */
  const WAY = `strategy: '${strategy}', ${backend === 'fork' ? "backend: 'fork', thisArg: [1].values()" : ''}`;
  letWorkersExit();

  test.each(FAULTS)('%s', async (_, fault, shape, words, options) => {
    const tmpdir = folder();
    // A fork cannot have other flags or no folder, so it leaves those to spawned workers.
    const first = options?.execArgv || options?.cwd ? { strategy, backend } : way;
    const error = await failure(
      forkoff(range(3), (n) => (n === 1 ? fault() : n), { ...first, tmpdir, batch: 1, output: 'ignore', ...options }),
    );
    expect(error).toMatchObject(shape);
    expect(error.message).toMatch(words);
    expect(fs.readdirSync(tmpdir)).toEqual([]);
    if (error.pid) expect(isAlive(error.pid)).toBe(false);
    expect(await forkoff([1, 2], (n) => n * 2, { ...way, tmpdir })).toEqual([2, 4]);
  });

  test('death while idle goes unnoticed', async () => {
    for (const pid of await forkoff([1, 2], () => process.pid, way)) kill(pid);
    expect(await forkoff([1, 2], (n) => n, way)).toEqual([1, 2]);
  });

  test('no descriptors left', async () => {
    const code = `await forkoff([1], (n) => n, { isolate: true });
      const held = []; try { for (;;) held.push(fs.openSync('/dev/null')); } catch {}
      const error = await forkoff([1], ${strategy === 'pipe' ? '(n) => n' : '(n) => n + held.length'}, { strategy: '${strategy}', backend: '${backend}' }).catch((thrown) => thrown);
      for (const each of held) fs.closeSync(each);
      console.log(JSON.stringify([error.code, error.cause.code, await forkoff([1], (n) => n)]));`;
    const cwd = project({ 'main.mjs': PRELUDE + code });
    expect(
      await printed(run(['-c', 'ulimit -n 100; exec "$0" main.mjs', process.execPath], { command: 'sh', cwd })),
    ).toEqual([START, 'EMFILE', [1]]);
  });

  test.each([
    ['SIGKILL', '', { signal: 'SIGKILL' }],
    ['SIGTERM', '', { signal: 'SIGTERM' }],
    ['SIGINT', '', { signal: 'SIGINT' }],
    ['SIGINT', "process.on('SIGINT', () => setTimeout(() => process.exit(7), 100));", { status: 7, stderr: '' }],
  ])('a caller ended by %s %s leaves no spinning child or file', async (signal, handler, ending) => {
    const tmpdir = folder({ "it's $(a) \n*/keep": '' });
    const options = JSON.stringify({ strategy, tmpdir: `${tmpdir}/it's $(a) \n*` });
    const { child, until, ended } = startScript(
      `${handler} await forkoff([1, 2], () => { console.log(process.pid); for (;;); }, { ...${options}, ${WAY} });`,
      { detached: true },
    );
    const [, ...pids] = await until(/(\d+)\n(\d+)\n/);
    // Ctrl-C goes to the whole group.
    process.kill(signal === 'SIGINT' ? -child.pid : child.pid, signal);
    await waitFor(() => !pids.some((pid) => isAlive(Number(pid))), 2000);
    expect(await ended).toMatchObject(ending);
    expect(fs.readdirSync(JSON.parse(options).tmpdir)).toEqual(['keep']);
  });

  test('stdout closed early', async () => {
    const cwd = project({
      'main.mjs': `${PRELUDE}for (const output of ['inherit', 'ordered']) await forkoff(Array(2000).fill(1), () => process.stdout.write('line\\n'.repeat(100)), { output, ${WAY} }); console.error('finished');`,
    });
    expect(await run(['-c', '"$0" main.mjs | head -1', process.execPath], { command: 'sh', cwd })).toMatchObject({
      stdout: 'line\n',
      stderr: 'finished\n',
    });
  });
});

describe('tmpdir', () => {
  // Root may write to any ordinary folder, but not under /proc.
  test.each(['/no/such/folder', '/proc'])('%s is refused', async (tmpdir) => {
    expect(await failure(forkoff([1], (n) => n, { strategy: 'file', tmpdir }))).toMatchObject({
      code: 'ERR_FORKOFF_OPTION',
      message: expect.stringContaining('tmpdir'),
    });
  });

  test('with no room for a result, that item fails', async () => {
    const cwd = project({
      'main.mjs': `${PRELUDE}fs.mkdirSync('tmp');
      const results = await forkoff.settled([1, 1e6, 1], (n) => Buffer.alloc(n), { strategy: 'file', tmpdir: 'tmp', batch: 1 });
      console.log(JSON.stringify([results.map(({ reason }) => reason?.code), fs.readdirSync('tmp')]));`,
    });
    expect(
      await printed(run(['-c', 'ulimit -f 100; exec "$0" main.mjs', process.execPath], { command: 'sh', cwd })),
    ).toEqual([[null, 'ERR_FORKOFF_TRANSFER', null], []]);
  });
});

test('an item past 1 GiB is refused', async () => {
  expect(await failure(forkoff([new ArrayBuffer(2 ** 30 + 2 ** 13)], () => 1))).toMatchObject({ limit: 'size' });
});

test('calls nest 8 deep, and no further', async () => {
  const code = `const nest = (depth) => depth === 0 ? 'bottom' : forkoff([depth - 1], nest).then(([value]) => value);
    console.log(JSON.stringify([await nest(8), await nest(9).catch((error) => [error instanceof lib.LimitError, error.limit])]));`;
  expect(await printed(runScript(code))).toEqual(['bottom', [true, 'nesting']]);
});

test('a finished script leaves no listener and no child', async () => {
  const [listeners, ...pids] = await printed(
    runScript(`const count = () => process.eventNames().map((name) => process.listenerCount(name)).join();
    const before = count(); const pids = await forkoff([1, 2], () => process.pid, { strategy: 'file' });
    console.log(JSON.stringify([count() === before, ...pids]));`),
  );
  expect(listeners).toBe(true);
  await waitFor(() => !pids.some(isAlive), 2000);
});

test.each([{}, ...(canFork ? [FORK] : [])])(
  'children killed at random through 100,000 items cost no result: $backend',
  async (way) => {
    const [dir, next] = [folder(), random(7)];
    const moments = range(25)
      .map(() => next() * 95_000)
      .sort((a, b) => a - b);
    let kills = 0;
    const progress = ({ done }) => {
      const victims = moments[0] < done ? logged(dir).map(Number).filter(isAlive) : [];
      if (victims.length === 0) return;
      moments.shift();
      process.kill(victims[Math.floor(next() * victims.length)], 'SIGKILL');
      kills++;
    };
    const options = { ...way, processes: 3, batch: 500, retries: 5, progress, setup: () => log(dir, process.pid) };
    expect(await forkoff(range(100_000), (n) => n * 2, options)).toEqual(range(100_000).map((n) => n * 2));
    expect(kills).toBeGreaterThan(15);
  },
);
