import { expect, test } from 'vitest';
import { runScript } from '../support/project.mjs';

/** Runs `fn` under 'merge'. Gives what `state` then holds, and the names of the functions that were not rewritten. */
async function outcomeOf(code, items = '[1, 2, 3, 4]') {
  const script = `${code};
    const results = await forkoff(${items}, fn, { writes: 'merge' }).catch((error) => error.path ?? error.message);
    console.log(JSON.stringify({ results, state: typeof state === 'undefined' ? undefined : state }));`;
  const { stdout, stderr } = await runScript(script, { env: { NODE_DEBUG: 'forkoff' } });
  const asWritten = [...new Set([...stderr.matchAll(/(\w+) is not rewritten/g)].map(([, name]) => name))].sort();
  return { ...JSON.parse(stdout), asWritten };
}

test.each([
  [
    'a loop that writes nothing',
    'const table = [0, 10, 20, 30, 40]; const look = (n) => table[n]; const fn = (n) => look(n)',
    { results: [10, 20, 30, 40], asWritten: ['fn', 'look'] },
  ],
  [
    'the helpers of a loop that collects',
    'const state = []; const twice = (n) => n * 2; const fn = (n) => void state.push(twice(n))',
    { state: [2, 4, 6, 8], asWritten: ['twice'] },
  ],
  [
    'classes that change themselves, where no shared object could be theirs',
    `let state = 0; class Sum { all = 0; add(n) { this.all += n; return this; } }
     const fn = (n) => { state += new Sum().add(n).add(n).all; }`,
    { state: 20, asWritten: ['Sum'] },
  ],
])('leaves as written %s', async (_, code, expected) => {
  expect(await outcomeOf(code)).toMatchObject(expected);
});

test.each([
  [
    'is handed what is written',
    'const state = []; const count = (list) => list.length; const fn = () => void state.push(count(state))',
    { results: 'state.length' },
  ],
  [
    'reaches it through another object',
    'const state = []; const site = { state }; const count = () => site.state.length; const fn = () => void state.push(count())',
    { results: 'state.length' },
  ],
  [
    'writes to its argument',
    'const state = { n: 0 }; const bump = (it) => { it.n++; }; const fn = () => bump(state)',
    { state: { n: 4 } },
  ],
  [
    "uses a write's value",
    'let state = 0; const next = () => state++; const label = () => ({ id: next() }); const fn = () => label().id',
    { results: 'state' },
  ],
  [
    'gets a shared object from a constructor',
    'const state = { n: 0 }; function One() { return state; } const fn = () => { new One().n++; }',
    { state: { n: 4 } },
  ],
  [
    'adds to a group that another has started',
    'const state = {}; const add = (list, n) => { list.push(n); }; const fn = (n) => add((state[n % 2] ??= []), n)',
    { state: { 0: [2, 4], 1: [1, 3] } },
  ],
  [
    'counts in its class',
    `class Row { static made = 0; constructor() { this.constructor.made++; } }
     const fn = () => void new Row(); const state = { toJSON: () => Row.made }`,
    { state: 4 },
  ],
])('rewrites a function that %s', async (_, code, expected) => {
  expect(await outcomeOf(code)).toMatchObject({ ...expected, asWritten: [] });
});

test('rewrites where an item leads to what is written', async () => {
  const code = 'const state = []; const size = (it) => it.all.length; const fn = (it) => void state.push(size(it))';
  expect(await outcomeOf(code, '[{ all: state }, { all: state }]')).toMatchObject({
    results: 'state.length',
    asWritten: [],
  });
});

test('a write that the syntax does not show is a conflict, and is not lost', async () => {
  const code = 'const state = { n: 0, filter() { return this; } }; const fn = () => { state.filter().n++; }';
  expect(await outcomeOf(code)).toMatchObject({ results: 'state.n', asWritten: ['filter', 'fn'] });
});
