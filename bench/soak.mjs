// Usage: node soak.mjs [ITEMS]. Streams items through random kills, timeouts and aborts, and checks that nothing is lost.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { forkoff } from 'forkoff';

const total = Number(process.argv[2] ?? 1e6);
const dir = mkdtempSync(join(tmpdir(), 'soak-'));
const [workers, programs] = [join(dir, 'workers'), join(dir, 'programs')];
const pidsIn = (file) => (existsSync(file) ? readFileSync(file, 'utf8').trim().split('\n').map(Number) : []);
const hangs = new Set(Array.from({ length: total / 20_000 }, () => Math.floor(Math.random() * total)));
const counts = { kills: 0, timeouts: 0, aborts: 0 };

function parentOf(pid) {
  try {
    const [state, parent] = readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ')[1].split(' ');
    return state === 'Z' ? undefined : Number(parent);
  } catch {
    return undefined;
  }
}

/** Some items start a program and hang, on their first try: in a busy loop, or waiting. */
function work(n) {
  if (!hangs.has(n) || existsSync(join(dir, `${n}`))) return n * 2;
  writeFileSync(join(dir, `${n}`), '');
  appendFileSync(programs, `${spawn('sleep', ['600'], { stdio: 'ignore' }).pid}\n`);
  while (n % 2 === 0);
  return sleep(600_000);
}

function* from(first) {
  for (let n = first; n < total; n++) yield n;
}

function when({ code }) {
  if (code === 'ERR_FORKOFF_TIMEOUT') counts.timeouts++;
  return true;
}

const killer = setInterval(() => {
  const alive = pidsIn(workers).filter((pid) => parentOf(pid) === process.pid);
  if (alive.length === 0 || Math.random() < 0.5) return;
  process.kill(alive[Math.floor(Math.random() * alive.length)], 'SIGKILL');
  counts.kills++;
}, 200);

const began = performance.now();
let next = 0;
while (next < total) {
  const signal = AbortSignal.timeout(500 + Math.floor(Math.random() * 4000));
  const options = {
    processes: 3,
    concurrency: 1 + (counts.aborts % 2),
    timeout: 200,
    retries: { count: 20, when },
    setup: () => appendFileSync(workers, `${process.pid}\n`),
    signal,
  };
  try {
    for await (const value of forkoff.stream(from(next), work, options)) assert.equal(value, 2 * next++);
  } catch (error) {
    if (error !== signal.reason) throw error;
    counts.aborts++;
  }
}
clearInterval(killer);
const ms = performance.now() - began;

await sleep(2000);
const started = [...pidsIn(workers), ...pidsIn(programs)];
rmSync(dir, { recursive: true });
assert.equal(next, total);
assert.deepEqual(started.filter(parentOf), []);
console.log(JSON.stringify({ ms, ...counts, started: started.length }));
