// Forks beside a busy collector, compiler and thread pool, while workers and templates are killed at random.
// Usage: node --expose-gc fork-soak.mjs [FORKS]. It throws on a wrong result, and on anything that is left behind.
import assert from 'node:assert/strict';
import { pbkdf2 } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { currentWorker, forkoff } from 'forkoff';

const wanted = Number(process.argv[2] ?? 20_000);
const ITEMS = [0, 1, 2, 3];
const children = () =>
  readFileSync(`/proc/self/task/${process.pid}/children`, 'latin1').match(/\d+/g)?.map(Number) ?? [];
const churn = (size) => Array.from({ length: size }, (_, n) => ({ n })).reduce((sum, { n }) => sum + n, 0);
const figures = { forks: 0, calls: 0, kills: 0, failedCalls: 0, fellBack: 0 };

let seed = 1;
function random() {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed / 2_147_483_647;
}

async function keepBusy(until) {
  const kept = [];
  for (let round = 0; !until(); round++) {
    kept[round % 10] = Array.from({ length: 5000 }, (_, n) => ({ n }));
    new Function(`let sum = 0; for (let n = 0; n < 3e4; n++) sum += n % ${round + 1}; return sum;`)();
    await Promise.all([readFile(import.meta.filename), promisify(pbkdf2)('a', 'b', 500, 8, 'sha1'), sleep(10)]);
    const victims = random() < 0.05 ? children() : [];
    if (victims.length > 0 && process.kill(victims[Math.floor(random() * victims.length)], 'SIGKILL')) figures.kills++;
  }
}

async function oneCall() {
  const fn = async (n) => {
    await readFile(import.meta.filename);
    return [churn(n * 5000), currentWorker().isForked];
  };
  const hang = setTimeout(() => assert.fail('A call hangs.'), 60_000);
  let ended = 0;
  try {
    const got = await forkoff(ITEMS, fn, { backend: 'fork', isolate: true, retries: 5, progress: () => ended++ });
    assert.deepEqual(
      got.map(([sum]) => sum),
      ITEMS.map((n) => churn(n * 5000)),
    );
    if (!got[0][1]) figures.fellBack++;
  } catch (error) {
    // With its template gone, a call can start no more workers.
    if (!/the copy of the caller has ended/.test(error.message)) throw error;
    figures.failedCalls++;
  }
  clearTimeout(hang);
  figures.forks += 1 + ended;
  figures.calls++;
}

async function soakUntil(forks) {
  const busy = keepBusy(() => figures.forks >= forks);
  while (figures.forks < forks) await oneCall();
  await busy;
  for (let waits = 0; children().length > 0; waits++)
    await sleep(waits < 500 ? 10 : assert.fail(`Left: ${children()}`));
  await sleep(50);
  globalThis.gc();
  const { heapUsed, rss } = process.memoryUsage();
  return { heapMb: heapUsed / 2 ** 20, rssMb: rss / 2 ** 20, descriptors: readdirSync('/proc/self/fd').length };
}

const [early, late] = [await soakUntil(wanted / 4), await soakUntil(wanted)];
assert.equal(late.descriptors, early.descriptors);
console.log(JSON.stringify({ ...figures, early, late, seconds: Math.round(process.uptime()) }));
