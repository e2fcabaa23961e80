// Random loops from the table of writes, against the same loop run in sequence.

import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';
import { rounds } from '../support/project.mjs';

const MERGEABLE = [
  'row.done = n',
  'delete row.draft',
  'Object.assign(row.meta, { n })',
  'row.tags.push(row.tags.length)',
  's.last = n',
  's.out[index] = n * n',
  's.cells[n % 4] = n / 3',
  's.byKey.set(key, row)',
  's.byKey.delete(key)',
  's.members.add(key)',
  's.rows.push(row.id, { row })',
  's.stats.n++',
  's.stats.sum += n / 10',
  's.stats.sum -= 0.3',
  's.bins[n % 4]++',
  's.counts[key] = (s.counts[key] ?? 0) + 0.1',
  's.tally.set(key, (s.tally.get(key) ?? 0) + n)',
  '(s.groups[key] ??= []).push(n)',
  '{ if (!s.lists.has(key)) s.lists.set(key, []); s.lists.get(key).push(row.id); }',
  '{ const list = s.lists.get(key) ?? []; list.push(n); s.lists.set(key, list); }',
  '{ if (s.groups[key]) s.groups[key].push(n); else s.groups[key] = [n]; }',
  '{ if (key in s.counts) s.counts[key] += n; else s.counts[key] = n; }',
  '(s.nested[key] ??= { n: 0 }).n++',
  'result += s.fixed[n % 3]',
  'await new Promise((resolve) => setTimeout(resolve, n % 3))',
];
const DEPENDENT = [
  'result += s.members.has(key)',
  'result += s.stats.n++',
  'result += s.last',
  'result += s.rows.length',
  'result += s.out[index - 1] ?? 0',
  'result += s.cells[1] + s.bins[2]',
  'result += s.groups[key]?.length ?? 0',
  'result += s.nested[key]?.n ?? 0',
  'result += Object.keys(s.counts).length + s.byKey.size',
  'result += JSON.stringify(s.stats).length',
  's.stats.n = Math.max(s.stats.n, n)',
  's.stats.sum = 0',
  's.groups[key] = [n]',
  'delete s.nested[key]',
  's.rows.pop()',
  's.rows.length = 0',
  's.lists.clear()',
];

const stateOf = () => ({
  ...{
    last: -1,
    out: [],
    rows: [],
    fixed: [1, 2, 3],
    stats: { n: 0, sum: 0.1 },
    counts: { k2: 5 },
    groups: {},
    nested: {},
  },
  ...{
    cells: new Float32Array(4),
    bins: new Uint8Array(4),
    byKey: new Map(),
    tally: new Map(),
    lists: new Map(),
    members: new Set(),
  },
});
const rowsOf = (numbers) => numbers.map((n, id) => ({ id, n, draft: true, meta: {}, tags: [] }));
/** Order counts, in maps and sets too. */
const flat = (value) =>
  JSON.stringify(value, (_, each) => (each instanceof Map || each instanceof Set ? [...each] : each));

/** In the sequential loop, the writer has changed the member, the reader uses it, and some use so far cannot merge. */
function isTrue({ path, indexes: [writer, reader] }, steps, numbers, history) {
  const [, member] = path.match(/^s\.(\w+)/);
  const usesOf = (n) => steps.filter(([text, every]) => n % every === 0 && text.includes(`s.${member}`));
  return (
    writer < reader &&
    flat(history[writer][member]) !== flat(history[writer + 1][member]) &&
    usesOf(numbers[reader]).length > 0 &&
    numbers.slice(0, reader + 1).some((n) => usesOf(n).some(([text]) => DEPENDENT.includes(text)))
  );
}

async function outcomes(steps, numbers, options) {
  const body = steps.map(([text, every]) => `if (n % ${every} === 0) ${text};`).join('\n');
  const source = `return async (row, index) => { const { n } = row, key = 'k' + (n % 3); let result = 0; ${body} return result; }`;
  const [expected, actual] = [0, 1].map(() => ({ state: stateOf(), rows: rowsOf(numbers), results: [] }));
  const plain = new Function('s', source)(expected.state);
  const history = [structuredClone(expected.state)];
  for (const [index, row] of expected.rows.entries()) {
    expected.results.push(await plain(row, index));
    history.push(structuredClone(expected.state));
  }
  const run = (given, more) =>
    forkoff(given.rows, new Function('s', source)(given.state), { ...more, writes: 'merge' });
  const conflict = await run(actual, options).then(
    (results) => void Object.assign(actual, { results }),
    (error) => (error.code === 'ERR_FORKOFF_CONFLICT' ? error : Promise.reject(error)),
  );
  const alone =
    conflict && (await run({ state: stateOf(), rows: rowsOf(numbers) }, { processes: 1 }).catch((error) => error));
  const isFalse = conflict !== undefined && !isTrue(conflict, steps, numbers, history);
  return { conflict, alone, isFalse, isSame: isDeepStrictEqual(actual, expected) && flat(actual) === flat(expected) };
}

const stepsOf = (texts) =>
  fc.array(fc.tuple(fc.constantFrom(...texts), fc.integer({ min: 1, max: 4 })), { minLength: 1, maxLength: 8 });
const numbers = fc.array(fc.nat(30), { minLength: 1, maxLength: 25 });
const options = fc.record({
  processes: fc.integer({ min: 1, max: 3 }),
  batch: fc.constantFrom(1, 3, 'auto'),
  concurrency: fc.constantFrom(1, 1, 3),
});
const settings = { seed: Number(process.env.SEED ?? 12), numRuns: Number(process.env.RUNS ?? rounds(60, 120)) };

test('a loop of mergeable writes never conflicts, and leaves what the sequential loop does', async () => {
  const check = async (...given) => {
    expect(await outcomes(...given)).toEqual({ conflict: undefined, alone: undefined, isFalse: false, isSame: true });
  };
  await fc.assert(fc.asyncProperty(stepsOf(MERGEABLE), numbers, options, check), settings);
});

test('any other does the same, or has a true conflict that does not depend on the workers', async () => {
  const seen = new Set();
  const check = async (...given) => {
    const { conflict, alone, isFalse, isSame } = await outcomes(...given);
    seen.add(conflict === undefined);
    expect(isFalse, conflict?.message).toBe(false);
    if (conflict)
      expect([conflict.path, conflict.indexes.length, conflict.indexes]).toEqual([alone.path, 2, alone.indexes]);
    else expect(isSame).toBe(true);
  };
  await fc.assert(fc.asyncProperty(stepsOf([...MERGEABLE, ...DEPENDENT]), numbers, options, check), settings);
  expect(seen.size).toBe(2);
});
