// Tasks that await tasks, and streams that pause, on the scheduler's simulation. SEEDS sets how many, and SEED runs one.
import { expect, test, vi } from 'vitest';
import { Job } from '../../src/schedule/job';
import { Reorder } from '../../src/schedule/reorder';
import { retryPolicy } from '../../src/schedule/retries';
import { Scheduler } from '../../src/schedule/scheduler';
import { sourceOf } from '../../src/schedule/source';
import { range } from '../support/items.mjs';
import { fakeBackend } from './simulation/backend.mjs';
import { runOut } from './simulation/clock.mjs';
import { openWorld } from './simulation/world.mjs';

vi.mock('../../src/common/clock', () => import('./simulation/clock.mjs'));

const call = { isTolerant: true };
const itemOf = (more) => ({ call, fates: [], ms: 1, runs: 0, outcomes: 0, ...more });

/** Gives a promise for the task's end. */
function runTask(scheduler, item, { timeout, ...options } = {}) {
  return new Promise((resolve) => {
    const job = new Job(
      scheduler,
      { settings: { timeout, continues: true } },
      { careful: true, ...options },
      { take: resolve, end() {} },
    );
    scheduler.add(job);
    job.add(item, item.sharedKey);
    job.seal();
  });
}

/** Each task may await an earlier one, which may need another worker for a retry, a key or a timeout. */
function chains(world, scheduler) {
  const { between, chance, oneOf } = world;
  const ends = [];
  for (const n of range(between(2, 12))) {
    const awaits = n > 0 && chance(0.7) ? ends[between(0, n - 1)] : undefined;
    const fates = awaits ? [] : range(between(0, 2)).map(() => oneOf('throws', 'dies', 'hangs'));
    const item = itemOf({ awaits, fates, ms: oneOf(1, 60), sharedKey: oneOf(undefined, 'a', 'b') });
    const retries = retryPolicy({ count: 2, delay: oneOf(0, 30) });
    ends.push(
      runTask(scheduler, item, { retries, timeout: awaits ? undefined : 100, worker: oneOf(undefined, undefined, 1) }),
    );
  }
  return Promise.all(ends);
}

/** Its consumer runs a task under each item's key, and may be only a few results behind. */
function pausedStream(world, scheduler) {
  const items = range(world.between(3, 20)).map((index) => itemOf({ index, key: `${world.between(0, 2)}` }));
  const ahead = world.between(1, 3);
  let [used, hasResults, consuming] = [0, false, Promise.resolve()];
  return new Promise((resolve) => {
    const consume = async ({ key }) => {
      await runTask(scheduler, itemOf({ sharedKey: key }));
      if (++used === items.length) resolve();
      job.wake();
    };
    const order = new Reorder((outcome) => {
      hasResults = true;
      for (const item of outcome.items) consuming = consuming.then(() => consume(item));
    });
    const sink = {
      take: (outcome) => order.put(outcome),
      horizon: () => (hasResults ? used + ahead : Infinity),
      end() {},
    };
    const job = new Job(scheduler, { settings: {} }, { key: ({ key }) => key }, sink, sourceOf(items));
    scheduler.add(job);
  });
}

test.each([chains, pausedStream])('%o always ends, and leaves no worker', async (work) => {
  const { SEED, SEEDS = 600 } = process.env;
  const failed = [];
  for (const seed of SEED ? [Number(SEED)] : range(Number(SEEDS))) {
    const world = openWorld(seed);
    const policy = {
      size: world.between(1, 3),
      concurrency: 1,
      recycleTasks: world.oneOf(undefined, 1, 2),
      isShared: true,
    };
    const scheduler = new Scheduler(fakeBackend(world), policy);
    let hasEnded = false;
    work(world, scheduler).then(() => (hasEnded = true));
    await runOut();
    scheduler.retireAll();
    await runOut();
    if (!hasEnded || scheduler.slots.size > 0) world.faults.push('a deadlock');
    if (world.faults.length > 0) failed.push(`seed ${seed}: ${world.faults[0]}`);
  }
  expect(failed.slice(0, 8), `${failed.length} schedules failed`).toEqual([]);
});
