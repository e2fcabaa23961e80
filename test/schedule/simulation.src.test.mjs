// The scheduler, straight from src/, over seeded schedules. SEEDS sets how many, and SEED runs one.

import { expect, test, vi } from 'vitest';
import { TimeoutError } from '../../src/common/errors';
import { Job } from '../../src/schedule/job';
import { retryPolicy } from '../../src/schedule/retries';
import { Scheduler } from '../../src/schedule/scheduler';
import { sourceOf } from '../../src/schedule/source';
import { range } from '../support/items.mjs';
import { rounds } from '../support/project.mjs';
import { openMover } from './simulation/auto.mjs';
import { fakeBackend } from './simulation/backend.mjs';
import { runOut, timers } from './simulation/clock.mjs';
import { openWorld } from './simulation/world.mjs';

vi.mock('../../src/common/clock', () => import('./simulation/clock.mjs'));

/** A job with the sink of a call. Only what a timeout or an abort will end may hang. */
function addCall(world, scheduler, name, rescue, mover) {
  const { between, chance, oneOf } = world;
  const timeout = rescue.timeout;
  const abortAt = rescue.aborts || chance(0.2) ? between(0, 600) : undefined;
  const retries = retryPolicy(chance(0.4) ? { count: between(1, 2), delay: oneOf(0, 30) } : 0);
  const continues = chance(0.5);
  const call = { isTolerant: continues || retries !== undefined, ends: 0, isCutShort: false };
  const fates = ['throws', 'dies', ...(timeout || rescue.aborts ? ['hangs', 'spins', 'litters'] : [])];
  const [faultShare, hasKeys] = [oneOf(0, 0.05, 0.3), chance(0.3)];
  call.items = range(between(1, mover ? 50 : 30)).map((index) => ({
    call,
    index,
    key: hasKeys ? `${name} ${between(0, 2)}` : undefined,
    ms: oneOf(0, 0, 0, 1, 10, 80) * (mover ? 4 : 1),
    isUnsendable: mover && chance(0.02),
    fates: range(chance(faultShare) ? between(1, 3) : 0).map(() => oneOf(...fates)),
    runs: 0,
    outcomes: 0,
  }));
  const stop = (killAfterMs) => {
    call.isCutShort = true;
    for (const item of killAfterMs === undefined ? [] : call.items) item.isGivenUp = true;
    job.stop(killAfterMs);
  };
  const sink = {
    horizon: () => mover?.horizon ?? Infinity,
    takesOver: (...given) => mover?.takesOver(...given),
    take(outcome) {
      const { start, items, values, failure } = outcome;
      mover?.count(outcome);
      for (const [at, item] of items.entries()) {
        item.outcomes++;
        if (item !== call.items[start + at] || (!failure && values[at] !== item)) world.faults.push('a wrong result');
      }
      if (!failure) return;
      world.met.add(failure.error.code);
      if (failure.error instanceof TimeoutError && world.running().includes(items[0]))
        world.faults.push('ran past its timeout');
      if (!continues) stop();
    },
    end: (failure) => (call.isCutShort ||= failure !== undefined),
    released: () => call.ends++,
  };
  const teardownMs =
    chance(0.3) && !fates.includes('litters') ? 20 : rescue.aborts ? oneOf(undefined, 20, Infinity) : undefined;
  const program = { settings: { timeout, teardownMs, continues: call.isTolerant } };
  const options = {
    retries,
    tolerant: call.isTolerant,
    batch: oneOf(undefined, 1, 4),
    key: hasKeys ? ({ key }) => key : undefined,
  };
  const job = new Job(scheduler, program, options, sink, sourceOf(chance(0.5) ? call.items : call.items.values()));
  mover?.follow(job);
  world.merged = () => [...call.items, { outcomes: 0 }].findIndex(({ outcomes }) => outcomes === 0);
  scheduler.add(job);
  if (abortAt !== undefined) timers.setTimeout(() => stop(oneOf(0, 0, rescue.aborts ? 0 : 100)), abortAt);
  return call;
}

async function simulate(seed) {
  const world = openWorld(seed);
  const { between, chance, oneOf } = world;
  const isShared = chance(0.4);
  world.repeats = chance(0.3);
  const policy = {
    size: between(1, 4),
    concurrency: oneOf(1, 1, 3),
    recycleTasks: oneOf(undefined, undefined, 3),
    isShared,
  };
  const mover = !isShared && chance(0.3) ? openMover(world, policy) : undefined;
  const scheduler = mover?.scheduler ?? new Scheduler(fakeBackend(world), policy);
  const rescue = mover
    ? oneOf({}, {}, { aborts: true })
    : oneOf({}, { timeout: 100 }, { timeout: 100 }, { aborts: true });
  if (!isShared && !mover) scheduler.warm(policy.size);
  const calls = range(isShared ? between(1, 3) : 1).map((name) => addCall(world, scheduler, name, rescue, mover));
  for (const _ of range(between(0, 2)))
    timers.setTimeout(() => oneOf(...world.workers.filter(({ isCaller }) => !isCaller))?.kill(), between(0, 400));
  for (const _ of range(isShared ? between(0, 3) : 0))
    timers.setTimeout(() => scheduler.resize(between(1, 4)), between(0, 400));
  await runOut();
  if (isShared) scheduler.retireAll();
  await runOut();

  for (const { items, ends, isCutShort } of calls) {
    if (ends !== 1) world.faults.push(`a call ended ${ends} times`);
    for (const { index, outcomes } of items)
      if (outcomes > 1 || (outcomes === 0 && !isCutShort)) world.faults.push(`item ${index} settled ${outcomes} times`);
  }
  if (world.workers.some(({ isAlive }) => isAlive) || scheduler.slots.size > 0)
    world.faults.push('a worker outlived its call');
  if (scheduler.open !== 0) world.faults.push(`${scheduler.open} items are still counted`);
  return world;
}

const { SEED, SEEDS = rounds(1000, 5000) } = process.env;
vi.setConfig({ testTimeout: SEEDS * 40 + 5000 });

test('each item settles once, plain ones run once, keys keep their order, and every call and worker ends', async () => {
  const [failed, met] = [[], new Set()];
  for (const seed of SEED ? [Number(SEED)] : range(Number(SEEDS))) {
    const world = await simulate(seed).catch((error) => ({ faults: [error.stack], met: [] }));
    if (world.faults.length > 0) failed.push(`seed ${seed}: ${world.faults[0]}`);
    for (const code of world.met) met.add(code);
  }
  expect(failed.slice(0, 8), `${failed.length} schedules failed`).toEqual([]);
  if (!SEED)
    expect([...met]).toEqual(
      expect.arrayContaining([
        'ERR_FORKOFF_TIMEOUT',
        'ERR_FORKOFF_WORKER_DIED',
        'moved',
        'stayed',
        'came back',
        'ran twice',
      ]),
    );
});
