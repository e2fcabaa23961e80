import { forkoff, Pool } from 'forkoff';
import { afterAll, describe, expect, test } from 'vitest';
import { conformance } from '../support/conformance.mjs';
import { canFork, FORK, letWorkersExit } from '../support/forked.mjs';
import { range } from '../support/items.mjs';

describe('process', () => conformance(() => ({})));
describe('process, by file', () => conformance(() => ({ strategy: 'file' })));
describe.runIf(canFork).each(['pipe', 'file'])('fork, by %s', (strategy) => {
  letWorkersExit();
  conformance(() => ({ ...FORK, strategy }), { isFork: true });
});
describe('thread', () => conformance(() => ({ backend: 'thread' })));
describe('inline', () => conformance(() => ({ backend: 'inline' }), { canStop: false }));
describe('a pool', () => {
  const pool = new Pool(2);
  afterAll(() => pool.close());
  conformance(() => ({ pool }));
});

test('threads share a SharedArrayBuffer, and leave other buffers whole', async () => {
  const counts = new Int32Array(new SharedArrayBuffer(4));
  const bytes = new Uint8Array(1_000_000).fill(1);
  const results = await forkoff(
    range(20).map(() => bytes),
    (item) => (Atomics.add(counts, 0, 1), item),
    { backend: 'thread' },
  );
  expect([counts[0], bytes.length, results[19].length]).toEqual([20, 1_000_000, 1_000_000]);
});

test("inline works on the caller's own values", async () => {
  const rows = [];
  await forkoff([1, 2], (n) => rows.push([n, process.pid]), { backend: 'inline' });
  expect(rows).toEqual([
    [1, process.pid],
    [2, process.pid],
  ]);
});

test.each([
  ['thread', { cwd: '/' }],
  ['thread', { isolate: true }],
  ['inline', { timeout: 5 }],
  ['inline', { env: {} }],
  ['inline', { recycle: { tasks: 1 } }],
  ['inline', { output: 'ordered' }],
  ['inline', { strategy: 'file' }],
])('%s refuses %o by name', async (backend, options) => {
  const refusal = { code: 'ERR_FORKOFF_OPTION', message: expect.stringContaining(Object.keys(options)[0]) };
  await expect(forkoff([1], (n) => n, { backend, ...options })).rejects.toMatchObject(refusal);
});
