// Real jobs, timed as whole processes: Node's start, every import, and the exit.
import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { here, inScratch, LAPS, node, race, report, round } from './measure.mjs';

function filesUnder(folder, pattern) {
  return readdirSync(here(`../${folder}`), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && pattern.test(entry.name))
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

const FILES = {
  transpile: () => filesUnder('node_modules/zod/src', /(?<!\.d)\.ts$/),
  markdown: () => filesUnder('node_modules', /\.md$/),
  yaml: () => repeat(filesUnder('node_modules', /^package\.json$/), 4),
};

const RUNNERS = ['forkoff', 'forked', 'plain', 'piscina'];
const repeat = (files, times) => Array.from({ length: times }, () => files).flat();

function raceJob(job, files, laps = LAPS) {
  return inScratch((scratch) => {
    const list = join(scratch, 'files.json');
    writeFileSync(list, JSON.stringify(files));
    const hashes = new Set();
    const entrant = (runner) => () => {
      const began = performance.now();
      const { hash, ...figures } = JSON.parse(node([here('real-lap.mjs'), runner, job, list]));
      hashes.add(hash);
      return { ms: performance.now() - began, ...figures };
    };
    const times = race(Object.fromEntries(RUNNERS.map((name) => [name, entrant(name)])), laps);
    assert.equal(hashes.size, 1, `The runners' results differ on ${job}.`);
    const each = Object.entries(times).map(([name, { ms }]) => `${name} ${round(ms)} ms`);
    return { ...times, detail: `${round(files.length)} files: ${each.join('; ')}` };
  });
}

function reportMean(kind, ratios, least) {
  const mean = ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);
  const each = ratios.map((ratio) => round(ratio, 2)).join(', ');
  report(`${kind} against the plain loop, by geometric mean`, mean, { least }, each);
}

export function real() {
  const all = Object.entries(FILES).map(([job, files]) => {
    const times = raceJob(job, files());
    const { forkoff, forked, piscina, detail } = times;
    const blocked = `the import takes ${round(forkoff.importMs)} ms, and capture blocks for ${round(forkoff.blockedMs)} ms`;
    report(`Real job, ${job}, forked with 'auto', against piscina`, piscina.ms / forked.ms, { least: 1 }, detail);
    report('    spawned', piscina.ms / forkoff.ms, { least: 1 }, blocked);
    return times;
  });
  const gainsOf = (runner) => all.map((times) => times.plain.ms / times[runner].ms);
  reportMean('Forked', gainsOf('forked'), 1.1);
  reportMean('Spawned', gainsOf('forkoff'), 1);
}

export function long() {
  const { forkoff, forked, plain, detail } = raceJob('transpile', repeat(FILES.transpile(), 12), Math.min(LAPS, 3));
  report('Transpiling twelve times over, forked, against the plain loop', plain.ms / forked.ms, { least: 1.6 }, detail);
  report('    spawned', plain.ms / forkoff.ms, { least: 1.5 }, '');
}

export function yamlSizes() {
  for (const times of [2, 4]) {
    const { forkoff, plain, detail } = raceJob('yaml', repeat(FILES.yaml(), times), Math.min(LAPS, 3));
    report(`The YAML job ${times} times over, against the plain loop`, plain.ms / forkoff.ms, {}, detail);
  }
}
