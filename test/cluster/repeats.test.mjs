import { once } from 'node:events';
import net from 'node:net';
import { forkoff, inCaller } from 'forkoff';
import { cluster } from 'forkoff/cluster';
import { describe, expect, onTestFinished, test } from 'vitest';
import { range } from '../support/items.mjs';
import { cli, start } from '../support/project.mjs';
import { hasRedis, startRedis } from '../support/redis.mjs';

const secret = 'a secret of the tests';

async function startMachine(url) {
  const machine = start([cli, 'worker', '--url', url, '-w', '1'], { env: { FORKOFF_SECRET: secret } });
  await machine.until(/ready/);
  return machine;
}

/** One batch. Its large results leave the machine with the call that item 3 makes. */
async function runBatch(url, tell) {
  const marks = new Uint8Array(8);
  const fn = async (n) => {
    marks[n] = n + 1;
    if (n === 3) await tell();
    return { n, text: 'x'.repeat(n < 3 ? 100_000 : 1) };
  };
  const options = { backend: cluster({ url, secret }), processes: 1, batch: 8, writes: [marks] };
  const results = await forkoff(range(8), fn, options);
  return [results.map(({ n }) => n), [...marks]];
}

/** A way to Redis that is cut once, after Redis has stored a reply and before the machine hears so. */
async function cutAfterFirstReply({ url, port }) {
  let hasCut = false;
  const relay = net.createServer((machine) => {
    const redis = net.connect(port, '127.0.0.1');
    let hasReplied = false;
    machine.on('error', () => {}).on('close', () => redis.destroy());
    redis.on('error', () => {}).on('close', () => machine.destroy());
    machine.on('data', (bytes) => {
      hasReplied ||= !hasCut && bytes.includes("'reply'");
      redis.write(bytes);
    });
    redis.on('data', (bytes) => {
      hasCut ||= hasReplied;
      if (hasReplied) machine.destroy();
      else machine.write(bytes);
    });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close());
  return { url: url.replace(port, relay.address().port), hasCut: () => hasCut };
}

describe.runIf(hasRedis)('each item has its own result and bytes', () => {
  const whole = [range(8), range(8).map((n) => n + 1)];

  test('when a batch that has reported some runs again on another machine', async () => {
    const server = await startRedis('pass');
    onTestFinished(server.stop);
    const first = await startMachine(server.url);
    let calls = 0;
    const tell = inCaller(async () => {
      if (calls++ > 0) return;
      first.child.kill('SIGKILL');
      await startMachine(server.url);
    });
    expect(await runBatch(server.url, tell)).toEqual(whole);
    expect(calls).toBeGreaterThan(1);
  });

  test('when the driver sends a reply again, whose call then runs once', async () => {
    const server = await startRedis('pass');
    onTestFinished(server.stop);
    const way = await cutAfterFirstReply(server);
    await startMachine(way.url);
    let calls = 0;
    const tell = inCaller(() => void calls++);
    expect([await runBatch(server.url, tell), calls, way.hasCut()]).toEqual([whole, 1, true]);
  });
});
