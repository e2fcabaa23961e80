import fc from 'fast-check';
import { expect, test } from 'vitest';
import { later, Pool } from '../../dist/index.mjs';
import { failure, mark, range, seen } from '../support/items.mjs';
import { folder } from '../support/project.mjs';

/** The order in which the tasks that `submit` gives end, all queued behind one that is running. */
async function orderOf(pool, submit) {
  const [dir, order] = [folder(), []];
  const running = pool.run(() => (mark(dir, 'started'), seen(dir, 'queued')), { priority: -100 });
  await seen(dir, 'started');
  const tasks = submit().map((task) => task.then((value) => order.push(value)));
  mark(dir, 'queued');
  await Promise.all([running, ...tasks]);
  return order;
}
const inPool = (submit) => Pool.use({ processes: 1 }, (pool) => orderOf(pool, () => submit(pool)));

test('higher goes first, and equal ones keep their order, whichever function they belong to', async () => {
  const task = fc.record({ priority: fc.constantFrom(-1, 0, 0.5, 3), by: fc.constantFrom('run', 0, 1) });
  await Pool.use({ processes: 1 }, async (pool) => {
    const wrapped = new Map(
      [-1, 0, 0.5, 3].map((priority) => [priority, range(2).map(() => pool.wrap((n) => n, { priority }))]),
    );
    const property = fc.asyncProperty(fc.array(task, { minLength: 5, maxLength: 25 }), async (tasks) => {
      const submit = () =>
        tasks.map(({ priority, by }, at) =>
          by === 'run' ? pool.run(() => at, { priority }) : wrapped.get(priority)[by](at),
        );
      expect(await orderOf(pool, submit)).toEqual(
        range(tasks.length).sort((a, b) => tasks[b].priority - tasks[a].priority),
      );
    });
    await fc.assert(property, { seed: 31, numRuns: 15 });
  });
});

test("one key's tasks keep their order", async () => {
  const order = await inPool((pool) => [
    pool.run(() => 'low', { key: 'a', priority: -1 }),
    pool.run(() => 'high', { key: 'a', priority: 9 }),
    pool.run(() => 'other'),
  ]);
  expect(order).toEqual(['other', 'low', 'high']);
});

test('a task for one worker keeps to its priority', async () => {
  const order = await inPool((pool) => [
    pool.run(() => 'low', { worker: 1, priority: -1 }),
    pool.run(() => 'plain'),
    pool.run(() => 'high', { worker: 1, priority: 1 }),
  ]);
  expect(order).toEqual(['high', 'plain', 'low']);
});

test('a wrapped function takes turns with a backlog of run', async () => {
  const order = await inPool((pool) => [...range(10).map((n) => pool.run(() => n)), pool.wrap(() => 'wrapped')()]);
  expect(order.indexOf('wrapped')).toBeLessThan(2);
  expect(order.filter(Number.isInteger)).toEqual(range(10));
});

test('later takes a priority, which must be a number', async () => {
  expect(await later(() => 1, { priority: 2 })).toBe(1);
  for (const priority of ['high', Number.NaN])
    expect((await failure(later(() => 1, { priority }))).message).toContain('priority');
});
