// Usage: node writes-lap.mjs KIND ITEMS [CAPTURED]. One call, timed from the import to its end, and checked.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const [kind, count, captured = 0] = process.argv.slice(2).map((each, at) => (at === 0 ? each : Number(each)));
const items = Array.from({ length: count }, (_, n) => n);
const table = Array.from({ length: captured }, (_, id) => ({ id }));
const [rows, stats] = [[], { sum: 0 }];
const worth = (n) => n * 2 + table.length;
const loops = {
  async returned(forkoff) {
    for (const value of await forkoff(items, (n) => worth(n))) {
      rows.push(value);
      stats.sum += value;
    }
  },
  merged: (forkoff) =>
    forkoff.each(
      items,
      (n) => {
        rows.push(worth(n));
        stats.sum += worth(n);
      },
      { writes: 'merge' },
    ),
  async waiting(forkoff) {
    rows.push(...(await forkoff(items, (n) => sleep(100, worth(n)), { concurrency: 'auto' })));
  },
  async 'Promise.all'() {
    rows.push(...(await Promise.all(items.map((n) => sleep(100, worth(n))))));
  },
};

const began = performance.now();
await loops[kind](kind === 'Promise.all' ? undefined : (await import('forkoff')).forkoff);
const ms = performance.now() - began;
assert.deepEqual(rows, items.map(worth));
if (kind === 'merged')
  assert.equal(
    stats.sum,
    rows.reduce((sum, value) => sum + value),
  );
console.log(JSON.stringify({ ms, peakMb: process.resourceUsage().maxRSS / 1024 }));
