import { forkoff, Pool } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mark, range, seen, tries } from '../support/items.mjs';
import { folder } from '../support/project.mjs';

const MIB = 2 ** 20;

function openPool(options) {
  const pool = new Pool(options);
  onTestFinished(() => pool.kill());
  return pool;
}

describe('no deadlock', () => {
  test('when an awaited task needs a new worker, and its waiters do not each get one', async () => {
    const [dir, pool] = [folder(), openPool({ processes: 2, isolate: true })];
    const first = pool.run(() => (tries(dir, 1) > 1 ? 20 : seen(dir, 'both').then(() => Promise.reject(new Error()))), {
      retries: { count: 1, delay: 200 },
    });
    const waiters = range(8).map((n) => pool.run(async () => (mark(dir, 'both'), (await first) + n)));
    await first;
    expect(pool.stats.spawned).toBeLessThan(7);
    expect(await Promise.all(waiters)).toEqual(range(8).map((n) => 20 + n));
  });

  test('when a task awaits one that was given later', async () => {
    const pool = openPool({ processes: 1, isolate: true });
    let give;
    const promised = new Promise((resolve) => (give = resolve));
    const waiter = pool.run(async () => (await promised) + 1);
    give(pool.run(() => 1));
    expect(await waiter).toBe(2);
  });

  test("when a paused stream's consumer needs one of its keys", async () => {
    const [pool, users, saved] = [openPool(2), range(24).map((n) => `u${n % 3}`), []];
    const save = pool.wrap((user) => user, { key: (user) => user });
    const load = (user) => ({ user, image: Buffer.alloc(16 * MIB) });
    for await (const { user } of forkoff.stream(users, load, { pool, key: (user) => user }))
      saved.push(await save(user));
    expect(saved).toEqual(users);
  });
});
