// A scheduler whose job moves between the caller and workers at random.
import { Mover } from '../../../src/schedule/mover';
import { fakeBackend } from './backend.mjs';
import { timers } from './clock.mjs';

export function openMover(world, policy) {
  const { chance, oneOf } = world;
  const isBeside = chance(0.4);
  const backend = fakeBackend(world);
  const verdict = () => ({ gainMs: oneOf(0, 0, 1e9), costMs: 1, warmUpMs: 0, perItemMs: oneOf(0.001, 1000) });
  let wasTold = false;
  const mover = new Mover({
    isBeside,
    policy: { size: 1, concurrency: policy.concurrency },
    newCaller: () =>
      Object.assign(backend.start(), {
        isCaller: true,
        busyMs: 0,
        longestTurn: oneOf(0, 8),
        shareLoop() {},
        work() {},
      }),
    newCosts: () => ({ weigh: verdict }),
    workers: () => [backend, { size: policy.size + 1, concurrency: policy.concurrency }],
    settled: () => (chance(0.5) ? new Promise((resolve) => timers.setTimeout(resolve, oneOf(0, 50))) : undefined),
    capture() {
      if (world.running().length > 0) world.faults.push('an item was in flight at the snapshot');
      if (chance(0.1)) throw new Error('It cannot be captured.');
      world.met.add('moved');
    },
    merged: () => world.merged(),
    stayed(_, ranAhead) {
      world.met.add('stayed');
      wasTold ||= ranAhead;
    },
  });
  world.onBegan = (item, worker) => {
    if (!worker.isCaller) item.wasAway = true;
    if (!worker.isCaller || isBeside || !item.call.items.some(({ wasAway }) => wasAway)) return;
    world.met.add('came back');
    // An item in the caller writes at once, so no writes of a worker's may still be waiting for their turn.
    // The exception is an item that workers could not be sent, after later ones. Then the user is told.
    if (!wasTold && item.call.items.slice(world.merged()).some(({ wasAway }) => wasAway))
      world.faults.push(`item ${item.index} came back before the merge`);
  };
  return mover;
}
