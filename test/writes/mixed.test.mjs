// Random loops that mix lists, inCaller, 'auto' and retries, against the plain loop.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { printed, rounds, runScript } from '../support/project.mjs';

/** These are right in every mode that brings writes back. */
const SOUND = [
  's.rows.push(n)',
  's.total += n',
  's.bytes[n] = n + 1',
  'collector.add(n)',
  'await save(n)',
  'save(n + 100)',
  'await bump(stats)',
  'result += await rateOf(n)',
];
/** Both sides use the same state. */
const SHARED = [
  'if (!seen.has(n % 3)) { result++; await see(n % 3); }',
  's.batch.push(n); if (n % 4 === 3) await flush()',
  's.sizes[n] = n; result += (await sizeOf(n)) ?? 1000',
  'result += stats.n; await bump(stats)',
];
const MODES = [
  "writes: 'merge', processes: 2",
  'writes: [s, collector], processes: 2',
  "processes: 'auto'",
  "processes: 'auto', writes: [s, collector]",
];

const scriptOf = (steps, mode, fails) => `const home = process.pid, told = [];
  process.on('warning', ({ code }) => told.push(code));
  async function outcomeOf(loop, inCaller, fails) {
    const s = { rows: [], total: 0, bytes: new Uint8Array(120), batch: [], sizes: {} };
    const [saved, flushed, seen, stats] = [[], [], new Set(), { n: 0 }];
    const collector = (() => { const all = []; return { add: (n) => void all.push(n), all: () => all }; })();
    const save = inCaller((n) => saved.push(n)), bump = inCaller((each) => void each.n++), rateOf = inCaller((n) => n * 2);
    const see = inCaller((key) => void seen.add(key)), sizeOf = inCaller((n) => s.sizes[n]);
    const flush = inCaller(() => { flushed.push(...s.batch); s.batch = []; });
    const isPlain = loop !== forkoff;
    const results = await loop(Array.from({ length: 120 }, (_, n) => n), async (n) => {
      // Slow in the caller, so that 'auto' moves.
      if (!isPlain && process.pid === home && n < 30) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 25);
      if (fails && n === 110 && !fs.existsSync('failed')) throw fs.writeFileSync('failed', '') ?? new Error('once');
      let result = 0;
      ${steps.join(';\n')};
      return result;
    }, { ${mode}, retries: fails ? 1 : 0 });
    return { results, s, saved: saved.sort(), flushed, stats, all: collector.all() };
  }
  const inOrder = async (items, fn) => { const all = []; for (const item of items) all.push(await fn(item)); return all; };
  const expected = await outcomeOf(inOrder, (fn) => async (...args) => fn(...args), false);
  const actual = await outcomeOf(forkoff, lib.inCaller, ${fails}).catch((error) => void told.push(error.code + ' ' + error.message));
  await new Promise(setImmediate);
  console.log(JSON.stringify({ expected, actual, told }));`;

test('the outcome is that of the plain loop, or the user is told', async () => {
  const check = async (sound, shared, mode, fails) => {
    const { expected, actual, told } = await printed(runScript(scriptOf([...sound, ...shared], mode, fails)));
    const words = told.filter((code) => /SHARED_STATE|ERR_FORKOFF_CONFLICT/.test(code));
    if (shared.length === 0 || words.length === 0) expect({ actual, told }).toEqual({ actual: expected, told: [] });
  };
  const parts = [fc.shuffledSubarray(SOUND, { minLength: 1 }), fc.subarray(SHARED, { maxLength: 1 })];
  await fc.assert(fc.asyncProperty(...parts, fc.constantFrom(...MODES), fc.boolean(), check), {
    seed: Number(process.env.SEED ?? 30),
    numRuns: Number(process.env.RUNS ?? rounds(4, 10)),
    endOnFailure: true,
  });
}, 300_000);
