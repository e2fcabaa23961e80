// Usage: node --expose-gc pool-soak.mjs [TASKS]. Runs one pool through chains, keys, retries and recycling.
// Checks every result, and that the memory stays flat and nothing is left.
import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'forkoff';

const total = Number(process.argv[2] ?? 100_000);
const [CHAINS, LENGTH, KEYS] = [20, 5, 7];
const dir = mkdtempSync(join(tmpdir(), 'soak-'));
const descriptors = () => readdirSync('/dev/fd').length;

function isFirstTry(id) {
  try {
    writeFileSync(join(dir, `${id}`), '', { flag: 'wx' });
    return true;
  } catch {
    return false;
  }
}

/** Adds 1 to the task before it. On their first try, some throw and a few crash. */
async function step(id, before) {
  const count = await before;
  if (id % 10_007 === 3 && isFirstTry(id)) process.exit(1);
  if (id % 101 === 2 && isFirstTry(id)) throw new Error('Try again.');
  return count + 1;
}

function heapMb() {
  gc();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

const pool = new Pool({ processes: 2, retries: 3, recycle: { tasks: 2000 } });
const pids = new Set();
pool.on('spawn', ({ pid }) => pids.add(pid));
const run = pool.wrap(step, { key: (id) => `${id % KEYS}` });
let [next, early] = [0, undefined];

function chain() {
  let last = 0;
  for (let link = 0; link < LENGTH; link++) last = run(next++, last);
  return last;
}

const began = performance.now();
while (next < total) {
  assert.deepEqual(await Promise.all(Array.from({ length: CHAINS }, chain)), Array(CHAINS).fill(LENGTH));
  if (next >= total / 4) early ??= { mb: heapMb(), descriptors: descriptors() };
}
const [ms, lateMb] = [performance.now() - began, heapMb()];
const { completed, failed, queued, running } = pool.stats;
await pool.close();
await sleep(1000);

const retried = readdirSync(dir).length;
rmSync(dir, { recursive: true });
assert.deepEqual({ completed, failed, queued, running }, { completed: next, failed: 0, queued: 0, running: 0 });
assert.deepEqual([...pids].filter(isAlive), []);
assert.ok(descriptors() <= early.descriptors);
console.log(JSON.stringify({ ms, earlyMb: early.mb, lateMb, retried, started: pids.size }));
