// Runs laps in fresh processes, interleaved, and takes medians.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const LAPS = Number(process.env.LAPS ?? 5);
// It adds about 80 ms to every start of Node.
const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;

export { env };
export const here = (file) => fileURLToPath(new URL(file, import.meta.url));

export function node(args, options) {
  return execFileSync(process.execPath, args, {
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
    ...options,
  });
}

export function inScratch(use) {
  const scratch = mkdtempSync(join(tmpdir(), 'bench-'));
  try {
    return use(scratch);
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

export const lap = (spec) => () =>
  inScratch((scratch) => JSON.parse(node([here('lap.mjs'), JSON.stringify({ ...spec, scratch })])));

/** `entrants` maps a name to a function that runs one lap. Gives each one's median of each figure. */
export function race(entrants, laps = LAPS) {
  const all = Object.fromEntries(Object.keys(entrants).map((name) => [name, []]));
  for (let round = 0; round < laps; round++) {
    for (const [name, run] of Object.entries(entrants)) all[name].push(run());
  }
  const median = (runs, key) => runs.map((figures) => figures[key]).sort((a, b) => a - b)[runs.length >> 1];
  const medians = (runs) => Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs, key)]));
  return Object.fromEntries(Object.entries(all).map(([name, runs]) => [name, medians(runs)]));
}

export const round = (value, digits = 0) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** Prints a ratio beside its target. `least` or `most` bounds it. */
export function report(label, ratio, { least, most }, detail) {
  const isMet = least === undefined ? ratio <= most : ratio >= least;
  const target = least === undefined ? `at most ${most}` : `at least ${least}`;
  const verdict = least === undefined && most === undefined ? '' : ` (target ${target}: ${isMet ? 'met' : 'MISSED'})`;
  console.log(`${label}: ${round(ratio, ratio < 0.1 ? 3 : 2)}${verdict}\n    ${detail}`);
}

/** Races one of forkoff's runners against peers, and reports its speed as a multiple of the fastest. */
export function versus(label, load, { ours = 'forkoff', peers, least, mode, laps }) {
  const times = race(Object.fromEntries([ours, ...peers].map((runner) => [runner, lap({ runner, load, mode })])), laps);
  const best = Math.min(...peers.map((peer) => times[peer].ms));
  report(
    label,
    best / times[ours].ms,
    { least },
    Object.entries(times)
      .map(([name, { ms }]) => `${name} ${round(ms)} ms`)
      .join('; '),
  );
}
