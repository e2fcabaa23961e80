// What each kind of worker gains on the plain loop, from 1 ms to 10 s of work. It draws the README's picture.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { here, LAPS, node, race, report, round } from './measure.mjs';
import { plot } from './plot.mjs';

const SIZES_MS = [1, 10, 100, 300, 1000, 3000, 10_000].filter((ms) => ms <= (process.env.MOST_MS ?? ms));
const JOBS = { own: 'Own code', package: 'A package (js-yaml)' };
const RUNNERS = {
  forked: "Forked, with 'auto'",
  auto: "Spawned, with 'auto'",
  two: 'Two spawned workers',
  piscina: 'piscina',
};
const FIXED_MS = 15;

const run = (job, runner, count) => JSON.parse(node([here('sweep-lap.mjs'), job, runner, `${count}`]));

function sweepOf(job) {
  const perItemMs = run(job, 'plain', 2000).ms / 2000;
  run(job, 'two', 2);
  return SIZES_MS.map((size) => {
    const count = Math.max(1, Math.round(size / perItemMs));
    const entrants = ['plain', ...Object.keys(RUNNERS)].map((runner) => [runner, () => run(job, runner, count)]);
    const times = race(Object.fromEntries(entrants), size < 3000 ? LAPS : Math.min(LAPS, 3));
    const { plain, two, auto } = times;
    for (const { digest } of Object.values(times)) assert.equal(digest, plain.digest);
    report(
      `${JOBS[job]}, ${round(count)} items: 'auto' against the better of the others, less ${FIXED_MS} ms`,
      Math.min(plain.ms, two.ms) / Math.max(auto.ms - FIXED_MS, Math.min(plain.ms, two.ms, auto.ms)),
      { least: 0.85 },
      Object.entries(times)
        .map(([runner, { ms }]) => `${runner} ${round(ms)} ms`)
        .join('; '),
    );
    return [plain.ms, ...Object.keys(RUNNERS).map((runner) => plain.ms / times[runner].ms)];
  });
}

export function sweep() {
  const panels = Object.entries(JOBS).map(([job, title]) => ({ title, rows: sweepOf(job) }));
  writeFileSync(here('../docs/gain.svg'), plot(panels, Object.values(RUNNERS)));
}
