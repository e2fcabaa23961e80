// Sends samples/server.mjs many requests, and watches the memory of the server and its workers.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { env, here, report, round } from './measure.mjs';

const [REQUESTS, CLIENTS] = [100_000, 16];

const megabytesOf = (pid) => execFileSync('ps', ['-o', 'rss=', '-p', pid], { encoding: 'utf8' }) / 1024;

export async function server() {
  const child = spawn(process.execPath, [here('../samples/server.mjs')], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const url = String(await once(child.stdout, 'data')).trim();
  const get = async (path) => text((await once(http.get(url + path), 'response'))[0]);
  const sizesAfter = async (count) => {
    let left = count;
    const client = async () => {
      while (left-- > 0) assert.equal(await get('/page/10'), '<h1>fib(10) = 55</h1>');
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    const { workers } = JSON.parse(await get('/health'));
    return [megabytesOf(child.pid), Math.max(...workers.map(({ pid }) => megabytesOf(pid)))];
  };
  const [early, late] = [await sizesAfter(REQUESTS / 4), await sizesAfter((REQUESTS * 3) / 4)];
  child.kill();
  assert.deepEqual(await once(child, 'exit'), [0, null]);
  for (const [at, name] of ['server', 'largest worker'].entries())
    report(
      `Memory of the ${name} after ${round(REQUESTS)} requests, to that after a quarter`,
      late[at] / early[at],
      { most: 1.3 },
      `${round(early[at])} MB; then ${round(late[at])} MB`,
    );
}
