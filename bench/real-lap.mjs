// Usage: node real-lap.mjs RUNNER JOB LIST. One real job over the files that LIST names. Prints a hash of the results.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';

const [runner, job, list] = process.argv.slice(2);
const files = JSON.parse(readFileSync(list, 'utf8'));
const url = new URL(`real/${job}.mjs`, import.meta.url).href;
const figures = {};

const runners = {
  async plain() {
    const { default: fn } = await import(url);
    return Promise.all(files.map(fn));
  },
  async forkoff() {
    const { forkoff } = await import('forkoff');
    const began = performance.now();
    const { default: fn } = await import(url);
    figures.importMs = performance.now() - began;
    const call = forkoff(files, fn);
    figures.blockedMs = performance.now() - began - figures.importMs;
    return call;
  },
  async forked() {
    const { forkoff } = await import('forkoff');
    const { default: fn } = await import(url);
    return forkoff(files, fn, { backend: 'fork', processes: 'auto' });
  },
  // Its caller never imports the package: only the worker file does.
  async piscina() {
    const { Piscina } = await import('piscina');
    const pool = new Piscina({ filename: url, minThreads: 2, maxThreads: 2 });
    return Promise.all(files.map((file) => pool.run(file)));
  },
};

const hash = createHash('sha1');
for (const text of await runners[runner]()) hash.update(text);
console.log(JSON.stringify({ ...figures, hash: hash.digest('hex') }));
