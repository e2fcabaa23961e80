// Usage: node --expose-gc memory-lap.mjs each|stream|calls COUNT
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { forkoff } from 'forkoff';

const [kind, count] = [process.argv[2], Number(process.argv[3])];

function* numbers() {
  for (let n = 0; n < count; n++) yield n;
}

async function callsInARow(calls) {
  const signal = new AbortController().signal;
  for (let n = 0; n < calls; n++)
    assert.deepEqual(await forkoff([1, 2], (item) => item + n, { signal }), [1 + n, 2 + n]);
  gc();
  const listeners = process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0);
  return { descriptors: readdirSync('/dev/fd').length, listeners, heapKb: process.memoryUsage().heapUsed / 1024 };
}

const figures = {};
if (kind === 'calls') {
  const before = await callsInARow(count);
  const after = await callsInARow(count);
  for (const key of Object.keys(before)) figures[key] = after[key] - before[key];
} else {
  let done = 0;
  if (kind === 'each') await forkoff.each(numbers(), (n) => n * 2, { progress: (progress) => ({ done } = progress) });
  else for await (const n of forkoff.stream(numbers(), (item) => item * 2)) assert.equal(n, 2 * done++);
  assert.equal(done, count);
  figures.peakMb = process.resourceUsage().maxRSS / 1024;
}
console.log(JSON.stringify(figures));
