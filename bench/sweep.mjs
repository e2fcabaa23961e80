// `processes: 'auto'` beside the plain loop and two workers, from 1 ms to 30 s of work. It draws the manual's plot.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { here, LAPS, node, race, report, round } from './measure.mjs';
import { plot } from './plot.mjs';

const SIZES_MS = [1, 10, 100, 300, 1000, 3000, 10_000, 30_000].filter((ms) => ms <= (process.env.MOST_MS ?? ms));
const JOBS = { own: 'Own code', package: 'A package (js-yaml)' };
const RUNNERS = { plain: 'The plain loop', two: 'Two workers', auto: "'auto'" };
const FIXED_MS = 15;

const run = (job, runner, count) => JSON.parse(node([here('sweep-lap.mjs'), job, runner, `${count}`]));

function sweepOf(job) {
  const perItemMs = run(job, 'plain', 2000).ms / 2000;
  run(job, 'two', 2);
  return SIZES_MS.map((size) => {
    const count = Math.max(1, Math.round(size / perItemMs));
    const entrants = Object.keys(RUNNERS).map((runner) => [runner, () => run(job, runner, count)]);
    const { plain, two, auto } = race(Object.fromEntries(entrants), size < 3000 ? LAPS : Math.min(LAPS, 3));
    assert.deepEqual([two.digest, auto.digest], [plain.digest, plain.digest]);
    report(
      `${JOBS[job]}, ${round(count)} items: 'auto' against the better of the others, less ${FIXED_MS} ms`,
      Math.min(plain.ms, two.ms) / Math.max(auto.ms - FIXED_MS, Math.min(plain.ms, two.ms, auto.ms)),
      { least: 0.85 },
      `plain ${round(plain.ms)} ms; two workers ${round(two.ms)} ms; 'auto' ${round(auto.ms)} ms`,
    );
    return [plain.ms, two.ms, auto.ms];
  });
}

export function sweep() {
  const panels = Object.entries(JOBS).map(([job, title]) => ({ title, rows: sweepOf(job) }));
  writeFileSync(here('../docs/auto.svg'), plot(panels, Object.values(RUNNERS)));
}
