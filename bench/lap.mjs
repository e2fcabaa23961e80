// One lap, in a process of its own: timed from the import to the last result, then checked.
// Usage: node lap.mjs '{ "runner": …, "load": [name, …args], "mode": "map" | "awaited" | "twice" }'
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { loads } from './loads.mjs';
import { runners } from './runners.mjs';

const {
  runner,
  load: [load, ...args],
  mode = 'map',
  scratch,
} = JSON.parse(process.argv[2]);
const [name, items] = loads[load](...args);

async function oneAtATime(call) {
  const results = [];
  for (const item of items) results.push(await call(item));
  return results;
}

const cpuBefore = process.cpuUsage();
const began = performance.now();
const { map, call } = await runners[runner](name, scratch);
const results = await (mode === 'awaited' ? oneAtATime(call) : map(items));
const ms = performance.now() - began;
const { user, system } = process.cpuUsage(cpuBefore);
const figures = { ms, cpuMs: (user + system) / 1000, peakMb: process.resourceUsage().maxRSS / 1024 };
if (mode === 'twice') {
  const again = performance.now();
  const second = await map(items);
  figures.secondMs = performance.now() - again;
  assert.deepEqual(second, results);
}

// Cheap work is checked whole; dear work at a dozen places, the last among them.
const fn = createRequire(import.meta.url)('./work.cjs')[name];
const step = name === 'double' || name === 'rows' ? 1 : Math.ceil(items.length / 12);
assert.equal(results.length, items.length);
for (let at = items.length - 1; at >= 0; at -= step) {
  const expected = name === 'block' ? items[at] : fn(items[at]);
  if (name === 'bytes') assert.ok(expected.equals(results[at]));
  else assert.deepEqual(results[at], expected);
}
process.stdout.write(JSON.stringify(figures), () => process.exit());
