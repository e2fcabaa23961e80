// Usage: npm run bench [-- SECTION...]. LAPS sets the number of laps (default 5).
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { cluster } from './cluster.mjs';
import { fork, forkSoak, image } from './fork.mjs';
import { here, inScratch, LAPS, lap, node, race, report, round, versus } from './measure.mjs';
import { long, real, yamlSizes } from './real.mjs';
import { server } from './server.mjs';
import { sweep } from './sweep.mjs';
import { tools } from './tools.mjs';

const PROCESS_POOLS = ['tinypool', 'workerpool', 'jest-worker'];
const ALL = ['piscina', ...PROCESS_POOLS];
const MIB = 2 ** 20;

const ours = (load, more) => lap({ runner: 'forkoff', load, ...more });
const script =
  (...args) =>
  () =>
    JSON.parse(node(args));

function timed(run) {
  const began = performance.now();
  run();
  return { ms: performance.now() - began };
}

const jobFolder = (count) => () =>
  inScratch((cwd) => {
    mkdirSync(`${cwd}/.forkoff/todo`, { recursive: true });
    for (const name of ['done', 'died']) mkdirSync(`${cwd}/.forkoff/${name}`);
    for (let n = 0; n < count; n++) writeFileSync(`${cwd}/.forkoff/todo/${n}`, '');
    writeFileSync(`${cwd}/job.mjs`, 'export function perform() {}');
    const figures = timed(() => node([here('../dist/cli.cjs'), 'job.mjs', '-w', '2'], { cwd, stdio: 'ignore' }));
    if (readdirSync(`${cwd}/.forkoff/done`).length !== count) throw new Error('Some tasks were not done.');
    return figures;
  });

const sections = {
  tiny: () => versus('100,000 items of n * 2', ['double', 100_000], { peers: ALL, least: 30 }),
  million: () =>
    versus('1,000,000 of them', ['double', 1_000_000], { peers: ['piscina, 16 chunks'], least: 1, laps: LAPS * 3 }),
  cpu: () => versus('1,000 items of fib(27)', ['fib', 1000], { peers: ALL, least: 0.97 }),
  rows: () => versus('2,000 results of 200 objects', ['rows', 2000], { peers: ALL, least: 1.5 }),
  large: () => versus('32 results of 16 MiB', ['bytes', 32, 16 * MIB], { peers: PROCESS_POOLS, least: 1.3 }),
  cold: () => versus('2 items from a cold start', ['double', 2], { peers: PROCESS_POOLS, least: 1, laps: LAPS * 5 }),
  skewed: () => versus('5,000 instant items, then 16 of 100 ms', ['skewed'], { peers: ALL, least: 1 }),
  warm() {
    const { call } = race({ call: ours(['double', 2], { mode: 'twice' }) }, LAPS * 3);
    report(
      'A second call, as a share of the first',
      call.secondMs / call.ms,
      { most: 0.05 },
      `${round(call.ms)} ms, then ${round(call.secondMs, 1)} ms`,
    );
  },
  sleep() {
    const url = JSON.stringify(new URL('../samples/squares.mjs', import.meta.url));
    const code = `const began = performance.now(); import(${url}).then(() => console.log(performance.now() - began));`;
    const run = () => {
      const began = performance.now();
      const ms = Number(node(['-e', code]).trim().split('\n').at(-1));
      return { ms, wholeMs: performance.now() - began };
    };
    const { ms, wholeMs } = race({ run }).run;
    const detail = `${round(ms)} ms; ${round(wholeMs)} ms with Node's own start and exit`;
    report('samples/squares.mjs, as a multiple of 4 s', ms / 4000, { most: 1.05 }, detail);
  },
  scale() {
    const { small, large } = race({ small: ours(['double', 1e6]), large: ours(['double', 1e7]) });
    report(
      'Time at ten times the items',
      large.ms / small.ms,
      {},
      [small, large].map(({ ms, peakMb }) => `${round(ms)} ms, ${round(peakMb)} MB`).join('; then '),
    );
  },
  capture() {
    const { small, large } = race({
      small: script(here('capture-lap.mjs'), '100000'),
      large: script(here('capture-lap.mjs'), '1000000'),
    });
    report(
      'Capture time at ten times the table',
      large.ms / small.ms,
      {},
      `100,000 entries ${round(small.ms)} ms; 1,000,000 ${round(large.ms)} ms`,
    );
  },
  packages() {
    for (const job of ['called', 'configured']) {
      const { importMs, ms } = race({ job: script(here(`packages/${job}.mjs`)) }).job;
      report(
        `Capture of a package that is ${job}, to its import`,
        ms / importMs,
        {},
        `${round(ms)} ms; ${round(importMs)} ms`,
      );
    }
  },
  writes() {
    const run = (...args) => script(here('writes-lap.mjs'), ...args.map(String));
    const laps = race({
      returned: run('returned', 1e5),
      merged: run('merged', 1e5),
      many: run('merged', 1e6),
      returnedBeside: run('returned', 1e5, 2e5),
      mergedBeside: run('merged', 1e5, 2e5),
    });
    const shown = (...names) =>
      names.map((name) => `${round(laps[name].ms)} ms, ${round(laps[name].peakMb)} MB`).join('; ');
    report(
      '100,000 items that push and tally, to returning the values',
      laps.merged.ms / laps.returned.ms,
      { most: 3 },
      shown('merged', 'returned'),
    );
    report('Ten times the items', laps.many.ms / laps.merged.ms, { most: 10 }, shown('many'));
    report(
      'Beside 200,000 captured objects, to returning the values',
      laps.mergedBeside.ms / laps.returnedBeside.ms,
      { most: 3 },
      shown('mergedBeside', 'returnedBeside'),
    );
    const { auto, plain } = race({ auto: run('waiting', 200), plain: run('Promise.all', 200) });
    report(
      "200 items that wait 100 ms with 'auto', in seconds more than Promise.all",
      (auto.ms - plain.ms) / 1000,
      { most: 0.3 },
      `${round(auto.ms)} ms; ${round(plain.ms)} ms`,
    );
  },
  unwatched() {
    for (const load of [
      ['double', 100_000],
      ['fib', 300],
      ['rows', 2000],
    ])
      versus(`Looking for lost writes, against not looking: ${load.join(' ')}`, load, {
        peers: ['forkoff, no warnings'],
        least: 0.95,
        laps: LAPS * 3,
      });
  },
  memory() {
    const run = (kind, count) => script('--expose-gc', here('memory-lap.mjs'), kind, `${count}`);
    for (const kind of ['each', 'stream']) {
      const { small, large } = race({ small: run(kind, 1e6), large: run(kind, 1e7) });
      report(
        `Peak memory of ${kind}, 10,000,000 items to 1,000,000`,
        large.peakMb / small.peakMb,
        { most: 1.3 },
        `${round(small.peakMb)} MB; then ${round(large.peakMb)} MB`,
      );
    }
    const { descriptors, listeners, heapKb } = run('calls', 1000)();
    console.log(
      `Growth over 1,000 calls in a row: ${descriptors} descriptors, ${listeners} listeners, ${round(heapKb)} KB of heap`,
    );
  },
  strategy() {
    for (const [count, size] of [
      [20_000, 100],
      [4000, 64 * 1024],
      [256, MIB],
      [4, 128 * MIB],
    ]) {
      versus(`'file' against 'pipe', ${round(count)} results of ${round(size)} bytes`, ['bytes', count, size], {
        ours: 'forkoff, file',
        peers: ['forkoff'],
      });
    }
  },
  threads() {
    for (const load of [
      ['double', 100_000],
      ['fib', 1000],
      ['rows', 2000],
      ['bytes', 32, 16 * MIB],
      ['double', 2],
    ]) {
      versus(`Threads against piscina, ${load.join(' ')}`, load, { ours: 'forkoff, threads', peers: ['piscina'] });
    }
  },
  fork,
  forkSoak,
  image,
  real,
  long,
  tools,
  sweep,
  server,
  sizes() {
    for (const count of [30, 100, 300]) versus(`${count} items of fib(27)`, ['fib', count], { peers: ['plain'] });
    yamlSizes();
  },
  caller() {
    // The difference between two runs leaves start-up out. It takes many items to outweigh the noise in that.
    for (const [count, ms] of [
      [100_000, 0.01],
      [1000, 1],
      [500, 10],
    ]) {
      const { few, many } = race({ few: ours(['block', count, ms]), many: ours(['block', count * 3, ms]) }, 3);
      const cpuMs = (many.cpuMs - few.cpuMs) / (count * 2);
      report(
        `Children that one caller can feed, with items of ${ms} ms`,
        ms / cpuMs,
        {},
        `${round(cpuMs * 1000, 2)} µs of the caller's CPU for each item`,
      );
    }
  },
  pool() {
    versus('100,000 calls of a wrapped function', ['double', 100_000], {
      ours: 'forkoff, wrap',
      peers: ['piscina'],
      least: 3,
    });
    versus('10,000 calls, each awaited', ['double', 10_000], {
      ours: 'forkoff, wrap',
      peers: PROCESS_POOLS,
      least: 1,
      mode: 'awaited',
    });
  },
  durable() {
    const { small, large } = race({ small: jobFolder(10_000), large: jobFolder(100_000) }, 3);
    report(
      'Time per task, 100,000 files to 10,000',
      large.ms / 10 / small.ms,
      { most: 1.5 },
      `${round(small.ms / 10)} µs; then ${round(large.ms / 100)} µs`,
    );
    const load = ['block', 5000, 1];
    const { plain, kept } = race({ plain: ours(load), kept: lap({ runner: 'forkoff, checkpoint', load }) });
    report(
      '5,000 items of 1 ms with a checkpoint, to without',
      kept.ms / plain.ms,
      { most: 1.1 },
      `${round(kept.ms)} ms; ${round(plain.ms)} ms`,
    );
  },
  soak() {
    const { ms, kills, timeouts, aborts, started } = script(here('soak.mjs'))();
    console.log(
      `1,000,000 items through ${kills} kills, ${timeouts} timeouts and ${aborts} aborts, in ${round(ms / 1000)} s`,
    );
    console.log(`    Each result came once, in order. None of ${started} processes is left.`);
    const pool = script('--expose-gc', here('pool-soak.mjs'))();
    report(
      "A pool's heap after 100,000 tasks with chains, keys, retries and recycling, to that after a quarter",
      pool.lateMb / pool.earlyMb,
      { most: 1.3 },
      `${round(pool.earlyMb, 1)} MB; then ${round(pool.lateMb, 1)} MB, in ${round(pool.ms / 1000)} s`,
    );
    console.log(`    ${pool.retried} tasks were retried. None of ${pool.started} processes is left.`);
  },
  cluster,
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sections);
const unknown = wanted.find((name) => !Object.hasOwn(sections, name));
if (unknown) throw new Error(`No section is named ${unknown}. There are: ${Object.keys(sections).join(', ')}`);
console.log(
  `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}; 2 workers; medians of ${LAPS} laps or more.`,
);
console.log("Against peers, a figure is forkoff's speed as a multiple of the fastest one's.\n");
for (const name of wanted) await sections[name]();
