// Usage: node sweep-lap.mjs JOB RUNNER ITEMS. One loop, timed from the import of its library to its last result.
import { createHash } from 'node:crypto';

const [job, runner, count] = process.argv.slice(2);
const filename = new URL(`sweep/${job}.mjs`, import.meta.url).href;
const { default: fn } = await import(filename);
const items = Array.from({ length: Number(count) }, (_, n) => n);
const options = { two: { processes: 2 }, auto: { processes: 'auto' }, forked: { processes: 'auto', backend: 'fork' } }[
  runner
];

async function loop() {
  if (options) return (await import('forkoff')).forkoff(items, fn, options);
  if (runner === 'plain') return Promise.all(items.map(fn));
  const pool = new (await import('piscina')).Piscina({ filename, minThreads: 2, maxThreads: 2 });
  return Promise.all(items.map((n) => pool.run(n)));
}

const began = performance.now();
const results = await loop();
const ms = performance.now() - began;
console.log(JSON.stringify({ ms, digest: createHash('sha1').update(results.join()).digest('hex') }));
