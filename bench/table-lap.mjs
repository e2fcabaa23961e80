// A call that reads a Map of a million objects. Usage: node --expose-gc table-lap.mjs BACKEND
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { forkoff, inCaller } from 'forkoff';

const [backend] = process.argv.slice(2);
const pssMb = (pid) => /^Pss: +(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'latin1'))[1] / 1024;
const children = () =>
  readdirSync('/proc/self/task').flatMap(
    (task) => readFileSync(`/proc/self/task/${task}/children`, 'latin1').match(/\d+/g) ?? [],
  );

const emptyMb = pssMb('self');
const table = new Map(Array.from({ length: 1e6 }, (_, id) => [`sku-${id}`, { id, tags: ['a', 'b'] }]));
globalThis.gc();

const began = performance.now();
const ids = await forkoff(['sku-1', 'sku-999999'], (key) => table.get(key).id, { backend, warnings: false });
const figures = { ms: performance.now() - began };
assert.deepEqual(ids, [1, 999_999]);

if (backend === 'fork') {
  while (children().length > 0) await setTimeout(10);
  // Each worker reads every row, and waits for the other while the caller adds up all of its processes.
  const aloneMb = pssMb('self');
  const waiting = [];
  const meet = inCaller(
    () =>
      new Promise((go) => {
        if (waiting.push(go) < 2) return;
        figures.addedMb = ['self', ...children()].reduce((sum, pid) => sum + pssMb(pid), 0) - aloneMb;
        for (const each of waiting) each();
      }),
  );
  const sum = () => {
    let total = 0;
    table.forEach(({ id }) => {
      total += id;
    });
    return meet().then(() => total);
  };
  assert.deepEqual(await forkoff([1, 2], sum, { backend }), [499_999_500_000, 499_999_500_000]);
  figures.tableMb = aloneMb - emptyMb;
}
console.log(JSON.stringify(figures));
