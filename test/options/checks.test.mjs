import { forkoff, Pool } from 'forkoff';
import { expect, test } from 'vitest';

const same = (n) => n;

test.each([
  [5, same, undefined, TypeError, '`items`'],
  [Promise.resolve([]), same, undefined, TypeError, 'Await'],
  [[1], 'fn', undefined, TypeError, '`fn`'],
  [[1], { module: './work.js' }, undefined, TypeError, 'absolute'],
  [[1], same, 0, RangeError, '`processes`'],
  [[1], same, { processes: 1.5 }, RangeError, '`processes`'],
  [[1], same, { processes: '2' }, TypeError, '`processes`'],
  [[1], same, 'fast', TypeError, 'options'],
  [[], same, { strategy: 'socket' }, TypeError, "'pipe' or 'file'"],
  [[1], same, { proceses: 2 }, TypeError, 'mean `processes`'],
  [[1], same, { workers: 2 }, TypeError, 'mean `processes`'],
  [[1], same, { retries: { cuont: 2 } }, TypeError, 'mean `retries.count`'],
  [[1], same, { timeout: 2 ** 31 }, RangeError, '`timeout`'],
  [[1], same, { batch: 0 }, RangeError, '`batch`'],
  [[1], same, { stopWhen: { percent: 101 } }, RangeError, '`stopWhen.percent`'],
  [[1], same, { recycle: {} }, TypeError, '`recycle`'],
  [[1], same, { key: 'site' }, TypeError, '`key`'],
  [[1], same, { key: () => ({}) }, TypeError, '`key`'],
  [[1], same, { ordered: false }, TypeError, 'does not apply'],
  [[1], same, { pool: new Pool(), env: {} }, TypeError, '`env`'],
])('bad input %# rejects, and names the cause', async (items, fn, options, Kind, words) => {
  const call = forkoff(items, fn, options);
  await expect(call).rejects.toBeInstanceOf(Kind);
  await expect(call).rejects.toMatchObject({ code: 'ERR_FORKOFF_OPTION', message: expect.stringContaining(words) });
});

test('a stream reports bad input when it is read', async () => {
  await expect(forkoff.stream(5, same).next()).rejects.toMatchObject({ code: 'ERR_FORKOFF_OPTION' });
});
