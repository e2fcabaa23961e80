// Forked workers, against spawned ones and against the process pools.
import { here, LAPS, node, race, report, round, versus } from './measure.mjs';

const script =
  (...args) =>
  () =>
    JSON.parse(node(args));
const ours = 'forkoff, fork';

export function fork() {
  const pools = ['tinypool', 'workerpool', 'jest-worker'];
  versus('Forked: 2 items from a cold start', ['double', 2], { ours, peers: pools, least: 1, laps: LAPS * 5 });
  versus('Forked: 100 items with isolate, against spawned', ['double', 100], {
    ours: 'forkoff, fork, isolate',
    peers: ['forkoff, isolate'],
    least: 4,
  });
  for (const load of [
    ['double', 100_000],
    ['rows', 2000],
    ['bytes', 32, 2 ** 24],
  ])
    versus(`Forked against spawned, ${load.join(' ')}`, load, { ours, peers: ['forkoff'], least: 1 });
  const table = (backend) => script('--expose-gc', here('table-lap.mjs'), backend);
  const { forked, spawned } = race({ forked: table('fork'), spawned: table('process') }, 3);
  report(
    'Forked against spawned, a Map of a million objects',
    spawned.ms / forked.ms,
    { least: 30 },
    `${round(forked.ms)} ms; ${round(spawned.ms)} ms`,
  );
  report(
    'What two workers add, as a share of that Map',
    forked.addedMb / forked.tableMb,
    { most: 0.25 },
    `${round(forked.addedMb)} MB of ${round(forked.tableMb)} MB, by Pss`,
  );
}

export function image() {
  for (const backend of ['fork', 'process']) {
    const lap = (...args) => script(here('image-lap.mjs'), backend, ...args);
    const { listed, dropped } = race({ listed: lap('list'), dropped: lap() });
    report(
      `CPU to fill a listed image on '${backend}', to dropping the writes`,
      listed.ms / dropped.ms,
      { most: 1.2 },
      `${round(listed.ms)} ms; ${round(dropped.ms)} ms`,
    );
  }
}

export function forkSoak() {
  const { forks, kills, failedCalls, fellBack, early, late, seconds } = script('--expose-gc', here('fork-soak.mjs'))();
  const memory = ({ heapMb, rssMb }) => `${round(heapMb, 1)} MB of heap, ${round(rssMb)} MB in all`;
  report(
    `The caller's heap after ${round(forks)} forks, to that after a quarter`,
    late.heapMb / early.heapMb,
    { most: 1.3 },
    `${memory(early)}; then ${memory(late)}, in ${seconds} s`,
  );
  console.log(
    `    ${kills} kills; ${failedCalls} calls lost their template, and ${fellBack} fell back. Nothing is left.`,
  );
}
