// One seeded run: its random choices, its workers, and the faults that have been seen.
import { random, range } from '../../support/items.mjs';

export function openWorld(seed) {
  const next = random(seed * 7919 + 13);
  range(3).forEach(next);
  const between = (least, most) => least + Math.floor(next() * (most - least + 1));
  const world = { between, workers: [], faults: [], met: new Set(), lastOfKey: new Map() };
  world.chance = (share) => next() < share;
  world.oneOf = (...values) => values[between(0, values.length - 1)];
  world.running = () => world.workers.flatMap(({ running }) => [...running.values()]);
  world.began = (item, worker) => {
    world.onBegan?.(item, worker);
    const { call, key, index } = item;
    if (item.runs > 1 && !call.isTolerant) world.faults.push(`plain item ${index} ran twice`);
    if (item.outcomes > 0) world.faults.push(`item ${index} ran after its outcome`);
    if (key === undefined) return;
    const isBeside = world.running().some((other) => other !== item && other.key === key && !other.isGivenUp);
    if (isBeside || world.lastOfKey.get(key) > index) world.faults.push(`item ${index} broke the order of ${key}`);
    world.lastOfKey.set(key, index);
  };
  return world;
}
