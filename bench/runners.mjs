// Each runner imports its library, starts 2 workers as its docs advise, and gives { map } and perhaps { call }.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

const WORKERS = 2;
const require = createRequire(import.meta.url);
const filename = fileURLToPath(new URL('work.cjs', import.meta.url));

const itemByItem = (call) => ({ call, map: (items) => Promise.all(items.map((item) => call(item))) });

const withOptions = (options) => async (name) => {
  const { forkoff } = await import('forkoff');
  const fn = require(filename)[name];
  return { map: (items) => forkoff(items, fn, options) };
};

async function piscina(name) {
  const { Piscina } = await import('piscina');
  const pool = new Piscina({ filename, name, minThreads: WORKERS, maxThreads: WORKERS });
  return itemByItem((item) => pool.run(item));
}

export const runners = {
  forkoff: withOptions(),
  'forkoff, file': withOptions({ strategy: 'file' }),
  'forkoff, no warnings': withOptions({ warnings: false }),
  'forkoff, fork': withOptions({ backend: 'fork' }),
  'forkoff, isolate': withOptions({ isolate: true }),
  'forkoff, fork, isolate': withOptions({ backend: 'fork', isolate: true }),
  'forkoff, threads': withOptions({ backend: 'thread' }),
  'forkoff, checkpoint': (name, scratch) => withOptions({ checkpoint: scratch })(name),
  async 'forkoff, wrap'(name) {
    const { Pool } = await import('forkoff');
    return itemByItem(new Pool(WORKERS).wrap(require(filename)[name]));
  },
  async plain(name) {
    const fn = require(filename)[name];
    return { map: (items) => Promise.all(items.map((item) => fn(item))) };
  },
  piscina,
  async 'piscina, 16 chunks'(name) {
    const { call } = await piscina(`${name}All`);
    const chunks = (items) =>
      Array.from({ length: 16 }, (_, at) => items.slice((at * items.length) / 16, ((at + 1) * items.length) / 16));
    return { map: async (items) => [].concat(...(await Promise.all(chunks(items).map(call)))) };
  },
  async tinypool(name) {
    const { Tinypool } = await import('tinypool');
    const module = new URL('work-exports.mjs', import.meta.url).href;
    const pool = new Tinypool({
      filename: module,
      name,
      runtime: 'child_process',
      serialization: 'advanced',
      minThreads: WORKERS,
      maxThreads: WORKERS,
    });
    return itemByItem((item) => pool.run(item));
  },
  async workerpool(name) {
    const script = fileURLToPath(new URL('workerpool-worker.cjs', import.meta.url));
    const pool = require('workerpool').pool(script, {
      workerType: 'process',
      minWorkers: WORKERS,
      maxWorkers: WORKERS,
      forkOpts: { serialization: 'advanced' },
    });
    return itemByItem((item) => pool.exec(name, [item]));
  },
  async 'jest-worker'(name) {
    const { Worker } = require('jest-worker');
    const pool = new Worker(filename, {
      numWorkers: WORKERS,
      exposedMethods: [name],
      forkOptions: { serialization: 'advanced' },
    });
    return itemByItem((item) => pool[name](item));
  },
};
