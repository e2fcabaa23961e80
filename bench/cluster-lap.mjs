// Usage: node cluster-lap.mjs forkoff|bullmq|bullmq-worker URL COUNT
import assert from 'node:assert/strict';
import { once } from 'node:events';

const [role, url, count] = process.argv.slice(2);
const items = Array.from({ length: Number(count) }, (_, n) => n);

async function withForkoff() {
  const [{ forkoff }, { cluster }] = await Promise.all([import('forkoff'), import('forkoff/cluster')]);
  return forkoff(items, (n) => n * 2, { backend: cluster({ url, secret: process.env.FORKOFF_SECRET }) });
}

/** One job for each item, added in bulk, with results read from the queue's events. */
async function withBullmq() {
  const [{ Queue, QueueEvents, Worker }, { Redis }] = await Promise.all([import('bullmq'), import('ioredis')]);
  const connection = new Redis(url, { maxRetriesPerRequest: null });
  if (role === 'bullmq-worker')
    return once(new Worker('plain', async ({ data }) => data.n * 2, { connection, concurrency: 100 }), 'closed');
  const queue = new Queue('plain', { connection, streams: { events: { maxLen: items.length * 5 } } });
  // By default it hears only what follows its first read, which may come after the first results.
  const [latest] = await connection.xrevrange(queue.toKey('events'), '+', '-', 'COUNT', 1);
  const events = new QueueEvents('plain', { connection, lastEventId: latest?.[0] ?? '0' });
  await events.waitUntilReady();
  const results = [];
  let left = items.length;
  const finished = new Promise((resolve) => {
    events.on('completed', ({ jobId, returnvalue }) => {
      results[Number(jobId.slice(1))] = Number(returnvalue);
      if (--left === 0) resolve(results);
    });
  });
  for (let at = 0; at < items.length; at += 1000) {
    await queue.addBulk(
      items
        .slice(at, at + 1000)
        .map((n) => ({ name: 'item', data: { n }, opts: { jobId: `n${n}`, removeOnComplete: true } })),
    );
  }
  return finished;
}

const began = performance.now();
const results = await (role === 'forkoff' ? withForkoff() : withBullmq());
const ms = performance.now() - began;
assert.deepEqual(
  results,
  items.map((n) => n * 2),
);
process.stdout.write(JSON.stringify({ ms }), () => process.exit());
