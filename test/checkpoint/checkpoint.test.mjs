import fs from 'node:fs';
import path from 'node:path';
import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';
import { failure, log, logged, mark, random, range, sleep } from '../support/items.mjs';
import { folder, PRELUDE, printed, project, root, rounds, run, start, waitFor } from '../support/project.mjs';

const contents = (dir) => fs.readdirSync(dir).map((name) => [name, fs.readFileSync(path.join(dir, name))]);

test('only new, changed and failed items run again, whatever fn captured', async () => {
  const [dir, checkpoint] = [folder(), folder()];
  const call = (items, began) =>
    forkoff.settled(items, ({ n }) => (log(dir, n), n === 2 && began === 0 ? null.x : [n, began]), {
      checkpoint,
      warnings: false,
    });
  await call([{ n: 0 }, { n: 1 }, { n: 2 }], 0);
  const results = await call([{ n: 0 }, { n: 9 }, { n: 2 }, { n: 1 }], 1);
  expect(results.map(({ value }) => value)).toEqual([
    [0, 0],
    [9, 1],
    [2, 1],
    [1, 1],
  ]);
  expect(logged(dir)).toHaveLength(6);
});

test('a result that depends on the whole array is not used for another', async () => {
  const checkpoint = folder();
  const call = (items) => forkoff(items, (n, _, all) => n + all[1], { checkpoint });
  expect([await call([1, 2]), await call([1, 5])]).toEqual([
    [3, 4],
    [6, 10],
  ]);
});

test('instances get the classes of the resuming call, its items included', async () => {
  const [dir, checkpoint] = [folder(), folder()];
  const call = async () => {
    class Box {
      grown() {
        return Object.assign(new Box(), { bytes: Buffer.alloc(100_000, 1) });
      }
    }
    const [made] = await forkoff([new Box()], (box) => (log(dir, 'ran'), box.grown()), { checkpoint });
    return [made instanceof Box, made.bytes[99_999]];
  };
  expect([await call(), await call(), logged(dir)]).toEqual([[true, 1], [true, 1], ['ran']]);
});

test('a changed fn or helper is refused, until the caller says what to do', async () => {
  const dir = folder();
  const call = (helper, onChange) => forkoff([1], (n) => helper(n), { checkpoint: { dir, onChange } });
  await call((n) => n + 1);
  expect((await failure(call((n) => n + 2))).message).toMatch(/different fn.*afresh.*keep/s);
  expect([await call((n) => n + 2, 'keep'), await call((n) => n + 3, 'reset')]).toEqual([[2], [4]]);
  expect((await failure(forkoff.each([1], (n) => n, { checkpoint: { dir, onChange: 'keep' } }))).message).toContain(
    'another kind of call',
  );
});

test('a function in a result is refused', async () => {
  expect(await failure(forkoff([1], () => ({ act() {} }), { checkpoint: folder() }))).toMatchObject({
    code: 'ERR_FORKOFF_TRANSFER',
    path: 'result.act',
  });
});

test('a torn last record, or a damaged one, costs only itself', async () => {
  const [dir, checkpoint] = [folder(), folder()];
  const call = () => forkoff(range(5), (n) => (log(dir, n), `result ${n}`), { checkpoint, processes: 1 });
  const expected = await call();
  const file = path.join(checkpoint, 'results.log');
  fs.writeFileSync(file, fs.readFileSync(file, 'latin1').replace('result 1', 'result X').slice(0, -3), 'latin1');
  expect([await call(), await call(), logged(dir).slice(5)]).toEqual([expected, expected, ['1', '4']]);
});

test('a record that holds code, or names a file, is not opened', async () => {
  const { Decoder } = await import('../../src/codec/decoder');
  const { captureNaming } = await import('../../src/capture/transfer');
  const { Writer } = await import('../../src/codec/writer');
  const Tag = await import('../../src/codec/tags');
  const external = (address) => (out) => {
    out.byte(Tag.EXTERNAL);
    for (const text of ['', JSON.stringify(address)]) out.byte(Tag.STRING), out.shortString(text);
  };
  for (const write of [
    (out) => out.int(Tag.FUNCTION, 0),
    external([{ file: '/any.js' }, []]),
    external(['global', ['eval']]),
  ]) {
    const out = new Writer();
    write(out);
    expect(() => new Decoder(out.finish(), { naming: captureNaming, dataOnly: true }).next()).toThrow(
      expect.objectContaining({ what: 'something other than data' }),
    );
  }
});

test('a folder from a newer format is refused and left untouched', async () => {
  const checkpoint = folder({ 'checkpoint.json': '{"format":2}', 'results.log': 'new' });
  const before = contents(checkpoint);
  expect((await failure(forkoff([1], (n) => n, { checkpoint }))).message).toContain('newer');
  expect(contents(checkpoint)).toEqual(before);
});

test('a folder of format 1 opens whole', async () => {
  const [stored, dir] = [path.join(root, 'test/fixtures/stored/checkpoint-1'), folder()];
  fs.cpSync(stored, dir, { recursive: true });
  expect(await printed(run([`${stored}.mjs`, dir]))).toEqual([
    [1, 0],
    [2, 0],
  ]);
});

test("so does one with functions as items, and a package's classes", async () => {
  const [stored, dir] = [path.join(root, 'test/fixtures/stored/checkpoint-1-code'), folder()];
  fs.cpSync(stored, dir, { recursive: true });
  expect(await printed(run([`${stored}.mjs`, dir]))).toEqual([0, 0, 0]);
});

const KILLS = rounds(8, 50);

test('killed at random moments, a call loses nothing that it had reported', { timeout: 180_000 }, async () => {
  const cwd = project({
    'main.mjs': `${PRELUDE} const results = await forkoff([...Array(5000).keys()], async (n) => {
      fs.appendFileSync('log', n + '\\n'); if (!fs.existsSync('last')) await new Promise((go) => setTimeout(go, 3)); return { n };
    }, { checkpoint: 'kept', batch: 1 }); console.log(JSON.stringify(results));`,
  });
  const next = random(13);
  for (const round of range(KILLS)) {
    const before = logged(cwd).length;
    const { child, ended } = start(['main.mjs'], { cwd });
    if (round % 4 > 0) await waitFor(() => logged(cwd).length > before);
    await sleep(next() * (round % 4 > 0 ? 40 : 200));
    child.kill('SIGKILL');
    expect((await ended).signal).toBe('SIGKILL');
  }
  mark(cwd, 'last');
  expect(await printed(run(['main.mjs'], { cwd }))).toEqual(range(5000).map((n) => ({ n })));
  expect(logged(cwd).length - 5000).toBeLessThanOrEqual(KILLS * 2);
});
