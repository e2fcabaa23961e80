// Usage: node sweep-lap.mjs JOB RUNNER ITEMS. One loop, timed from the import of forkoff to its last result.
import { createHash } from 'node:crypto';

const [job, runner, count] = process.argv.slice(2);
const { default: fn } = await import(`./sweep/${job}.mjs`);
const items = Array.from({ length: Number(count) }, (_, n) => n);
const options = { two: { processes: 2 }, auto: { processes: 'auto' } }[runner];

const began = performance.now();
const results = await (options ? (await import('forkoff')).forkoff(items, fn, options) : Promise.all(items.map(fn)));
const ms = performance.now() - began;
console.log(JSON.stringify({ ms, digest: createHash('sha1').update(results.join()).digest('hex') }));
