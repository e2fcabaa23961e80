// The typed arrays and buffers of a list in `writes`. test/support/conformance.mjs has the plain case, on every back end.
import fc from 'fast-check';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { canFork, FORK, shownBy } from '../support/forked.mjs';
import { failure, range, sleep, tries } from '../support/items.mjs';
import { packageOf } from '../support/packages.mjs';
import { folder } from '../support/project.mjs';

test.runIf(canFork)(
  "a fork brings back WebAssembly's memory and shared memory, and says if memory has grown",
  async () => {
    const [memory, shared] = [new WebAssembly.Memory({ initial: 1 }), new Int32Array(new SharedArrayBuffer(8))];
    const fn = (n) => void (new DataView(memory.buffer).setUint8(n, 5), Atomics.store(shared, n, 6));
    await forkoff.each([0, 1], fn, { ...FORK, writes: [memory.buffer, shared] });
    expect([...new Uint8Array(memory.buffer, 0, 2), ...shared]).toEqual([5, 5, 6, 6]);
    expect((await failure(forkoff([1], () => memory.grow(1), { ...FORK, writes: [memory.buffer] }))).message).toContain(
      'detached',
    );
  },
);

// Threads come last: beside an idle one, the process cannot fork.
describe.each([...(canFork ? [FORK] : []), { backend: 'process' }, { backend: 'thread' }])('on $backend', (way) => {
  test('items that are rows of the image write to it, from an array or a generator', async () => {
    for (const image of [new Uint8Array(64), Buffer.alloc(64), Buffer.allocUnsafe(64).fill(0)]) {
      const rows = range(8).map((y) => image.subarray(y * 8, y * 8 + 8));
      await forkoff.each(rows, (row) => row.fill(7), { ...way, writes: [image] });
      expect(new Set(image)).toEqual(new Set([7]));
      await forkoff.each(rows.values(), (row) => row.fill(9), { ...way, writes: [image] });
      expect(new Set(image)).toEqual(new Set([9]));
    }
  });

  test('stores give what the plain loop gives, however they overlap', async () => {
    const stores = fc.array(fc.tuple(fc.nat(2999), fc.integer({ min: 1, max: 3 })), { minLength: 1, maxLength: 200 });
    const property = fc.asyncProperty(stores, fc.boolean(), async (pairs, isSparse) => {
      const [cells, expected] = [new Float64Array(3000).fill(-1), new Float64Array(3000).fill(-1)];
      const items = pairs.map(([at, value]) => [isSparse ? at : at % 5, value]);
      for (const [at, value] of items) expected[at] = value;
      await forkoff.each(items, ([at, value]) => void (cells[at] = value), {
        ...way,
        writes: [cells, cells.buffer],
        batch: 7,
      });
      expect(cells).toEqual(expected);
    });
    await fc.assert(property, { seed: 5, numRuns: 8 });
  });

  test('a tally is right, or is a conflict that names the element', async () => {
    const counts = new Int32Array(2);
    const call = forkoff.each(range(4), () => void counts[1]++, { ...way, writes: [counts], batch: 1 });
    if (way.backend === 'fork')
      expect(await failure(call)).toMatchObject({ code: 'ERR_FORKOFF_CONFLICT', path: 'counts[1]' });
    else expect(await call.then(() => counts[1])).toBe(4);
  });

  test('a tally that the source does not show is a conflict', async () => {
    const counts = new Int32Array(1);
    const bump = (cells) => void cells[0]++;
    expect(
      await failure(forkoff.each(range(4), () => bump(counts), { ...way, writes: [counts], batch: 1 })),
    ).toMatchObject({ code: 'ERR_FORKOFF_CONFLICT' });
  });

  test("a failed attempt's bytes do not count, nor those after what find finds", async () => {
    const [dir, cells] = [folder(), new Uint8Array(6)];
    const put = (all, at, value) => all.fill(value, at, at + 1);
    const fn = (n) => (tries(dir, n) === 1 && n === 2 ? Promise.reject(put(cells, 5, 9)) : void put(cells, n, 1));
    await forkoff.each(range(5), fn, { ...way, writes: [cells], retries: 1 });
    expect(cells.join('')).toBe('111110');
    await forkoff.find(range(6), (n) => put(cells, n, 2) && n === 3, { ...way, writes: [cells] });
    expect(cells.join('')).toBe('222210');
  });

  test('items that wait side by side each write their own elements', async () => {
    const cells = new Uint16Array(40);
    const fn = async (n) => {
      cells[n * 2] = 1;
      await sleep(n % 3);
      cells[n * 2 + 1] = 1;
    };
    await forkoff.each(range(20), fn, { ...way, writes: [cells], concurrency: 5 });
    expect(new Set(cells)).toEqual(new Set([1]));
  });
});

test("a listed object's bytes come back though a package writes them, beside its other writes", async () => {
  const files = packageOf(
    'paint',
    'export class Image { bitmap = { data: Buffer.alloc(3) }; set(x, value) { this.bitmap.data[x] = value; } }',
  );
  const code = `import { Image } from 'paint'; const page = { image: new Image(), done: [] };
    await forkoff.each([0, 1, 2], (x) => { page.image.set(x, x + 1); page.done.push(x); }, { writes: [page] });
    show([[...page.image.bitmap.data], page.done]);`;
  expect(await shownBy(code, { files })).toEqual([
    [1, 2, 3],
    [0, 1, 2],
  ]);
});
