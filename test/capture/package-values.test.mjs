// No look at a value, and no budget, decides whether a worker gets it.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { COMPARE, outcomeOf, packageOf } from '../support/packages.mjs';
import { printed, runScript } from '../support/project.mjs';

const literal = (value) =>
  typeof value === 'bigint'
    ? `${value}n`
    : Object.is(value, -0)
      ? '-0'
      : typeof value === 'number'
        ? String(value)
        : JSON.stringify(value);

const VALUE = fc.oneof(
  fc.double(),
  fc.maxSafeInteger(),
  fc.nat(5),
  fc.bigInt(),
  fc.string({ unit: 'binary' }),
  fc.uuid(),
  fc.base64String({ minLength: 32 }),
  fc.boolean(),
  fc.constant(null),
);

/** The ways in which a package may keep setting `n`, each with how to set and to read it. */
const PLACES = [
  (n, start) => [`let v${n} = ${start}; function set${n}(to) { v${n} = to; }`, `set${n}`, `v${n}`],
  (n, start) => [
    `const o${n} = { deep: { v: ${start} } }; const set${n} = (to) => { o${n}.deep.v = to; };`,
    `set${n}`,
    `o${n}.deep.v`,
  ],
  (n, start) => [`const open${n} = { v: ${start} };`, `open${n}`, `open${n}.v`],
  (n, start) => [
    `const m${n} = new Map([['v', ${start}]]); const set${n} = (to) => m${n}.set('v', to);`,
    `set${n}`,
    `m${n}.get('v')`,
  ],
  (n, start) => [`const [set${n}, get${n}] = cell(${start});`, `set${n}`, `get${n}()`],
  (n, start) => [
    `let v${n} = ${start}, id${n}; function set${n}(to) { v${n} = to; id${n} = Math.random().toString(36); }`,
    `set${n}`,
    `v${n}`,
  ],
];

test.each([
  ['module', 1],
  ['commonjs', 2],
])('a worker sees each random setting of a generated %s package', async (type, seed) => {
  const settings = fc.sample(fc.tuple(fc.constantFrom(...PLACES), VALUE, VALUE), { seed, numRuns: 300 });
  const parts = settings.map(([place, start], n) => place(n, literal(start)));
  const names = [...parts.map(([, name]) => name), 'show', 'seed'];
  const source = `const seed = Math.random(), cell = (v) => [(to) => { v = to; }, () => v];
    ${parts.map(([declaration]) => declaration).join('\n')}
    const show = () => [${parts.map(([, , read]) => read)}];
    ${type === 'module' ? 'export' : 'module.exports ='} { ${names} };`;
  const sets = parts.map(([, name], n) => {
    const value = n % 25 === 0 ? 'process.pid' : literal(settings[n][2]);
    return name.startsWith('open') ? `kit.${name}.v = ${value};` : `kit.${name}(${value});`;
  });
  const script = `import ${type === 'module' ? '* as kit' : 'kit'} from 'kit'; import { inspect } from 'node:util'; ${COMPARE}
    ${sets.join('\n')} await compare(() => kit.show().map((value) => inspect(value)));`;
  const { actual, expected, warnings } = await printed(
    runScript(script, { files: packageOf('kit', source, { type }) }),
  );
  expect({ actual, warnings }).toEqual({ actual: expected, warnings: [] });
});

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n)).join('\n');

test.each([
  [
    'the last of many closures that look alike',
    `const cell = () => { let v = 0; return { set(to) { v = to; }, get: () => v }; };
     export const cells = Array.from({ length: 700 }, cell), show = () => cells.findIndex((each) => each.get());`,
    'kit.cells[699].set(1);',
  ],
  [
    'a variable that only a very long function sees',
    `export const show = (() => { let v = 0; return (n, to) => { /* ${'x'.repeat(120_000)} */ return (v = typeof to === 'string' ? to : v); }; })();`,
    "kit.show(0, 'set');",
  ],
  [
    'a function that differs only far into its text',
    `export const steps = { last: () => { /* ${'x'.repeat(500)} */ return 1; } }, show = () => steps.last();`,
    `kit.steps.last = () => { /* ${'x'.repeat(500)} */ return 2; };`,
  ],
  [
    'a block of a script with thousands of functions',
    `${many(1500, (n) => `export function f${n}() { return f${(n + 1) % 1500}; }`)}
     export let zSet, zShow; { let v = 0; zSet = (to) => { v = to; }; zShow = () => v; } export const show = () => zShow();`,
    'kit.zSet(4);',
  ],
  [
    'the second run of a large factory',
    `function make() { let v = 0; ${many(900, (n) => `function f${n}() { return f${(n + 1) % 900}; }`)}
       return { f0, set(to) { v = to; }, get: () => v }; }
     export const a = make(), b = make(), show = () => [a.get(), b.get()];`,
    'kit.b.set(4);',
  ],
  [
    'a field of a subclass of a stream',
    `import { Writable } from 'node:stream'; export const log = new (class Log extends Writable { level = 'info'; })(), show = () => log.level;`,
    "kit.log.level = 'debug';",
  ],
])('a change to %s is carried', async (_, source, change) => {
  const { actual, expected, warnings } = await outcomeOf(source, `${change} await compare((n) => kit.show(n));`);
  expect({ actual, warnings }).toEqual({ actual: expected, warnings: [] });
});

const SETTING = 'let k = 1; export const set = (to) => { k = to; }, show = () => k;';

test.each([
  ['a computed name', "(await import('k' + 'it')).set(2);", {}],
  ['an alias', "import '#settings';", { 'settings.mjs': "import { set } from '#kit'; set(2);" }],
  [
    'another package that does not declare it',
    "import { go } from 'other'; go();",
    packageOf('other', "import { set } from 'kit'; export const go = () => set(2);"),
  ],
])('a change that is made through %s is carried', async (_, change, files) => {
  const manifest = JSON.stringify({ type: 'module', imports: { '#settings': './settings.mjs', '#kit': 'kit' } });
  const script = `${change} console.log(await forkoff([1], () => kit.show()));`;
  expect(await outcomeOf(SETTING, script, { ...files, 'package.json': manifest })).toEqual([2]);
});

test("a result is the caller's own export only while the worker has not changed that", async () => {
  const source = `export const fixed = { tags: ['a'], show() {} }, last = { seen: [] };
    export class Day { static MONDAY = new Day(); }
    export const check = (n) => ((last.seen = [n]), { fixed, last, day: Day.MONDAY });`;
  const script = `const { fixed, last, Day } = kit;
    const all = await forkoff([1, 2], (n) => (fixed, last, Day, kit.check(n)), { warnings: false, batch: 1 });
    console.log(JSON.stringify(all.map((each) => [each.fixed === fixed, each.day === Day.MONDAY, each.last.seen])));`;
  expect(await outcomeOf(source, script)).toEqual([
    [true, true, [1]],
    [true, true, [2]],
  ]);
});

test('a change that cannot be copied, and that fn never reads, is no cause for a warning', async () => {
  const source =
    'export const state = { waiting: [], level: 1 }, wait = () => new Promise((go) => state.waiting.push(go));';
  const { actual, warnings } = await outcomeOf(source, 'kit.wait(); await compare(() => kit.state.level);');
  expect({ actual, warnings }).toEqual({ actual: [1, 1], warnings: [] });
});

test('a package that holds the standard streams is no cause for a warning', async () => {
  const source = `const all = [process.stdin, process.stdout]; ${SETTING} export const count = () => all.length;`;
  const { actual, warnings } = await outcomeOf(source, 'kit.set(2); await compare(() => kit.show());');
  expect({ actual, warnings }).toEqual({ actual: [2, 2], warnings: [] });
});

test("closures from two calls of a package's factory share no variable", async () => {
  const source = 'export function counter() { let n = 0; return { add: () => ++n, read: () => n }; }';
  const script = `const { add } = kit.counter(), { read } = kit.counter(), both = kit.counter();
    console.log(JSON.stringify(await forkoff([1], () => (add(), both.add(), [read(), both.read()]), { warnings: false })));`;
  expect(await outcomeOf(source, script)).toEqual([[0, 1]]);
});

test("errors keep the state that their package holds for them, also once it has replaced that state's map", async () => {
  const kit = `let details = new WeakMap();
    export const forget = () => { details = new WeakMap(); };
    export class Problem extends Error {
      constructor(detail) { super('bad'); details.set(this, detail); }
      get detail() { return details.get(this); }
    }`;
  const script = `const pool = new Pool(1);
    const fail = pool.wrap((n) => { throw new kit.Problem(n); });
    const detailOf = (n) => fail(n).catch((error) => error.detail);
    const before = await detailOf(1);
    kit.forget();
    const after = await detailOf(2);
    await pool.close();
    const all = await forkoff.settled([3, 4, 5, 6], (n) => { throw new kit.Problem(n); }, { processes: 1 });
    console.log(JSON.stringify([before, after, ...all.map(({ reason }) => reason.detail)]));`;
  expect(await outcomeOf(kit, script)).toEqual([1, 2, 3, 4, 5, 6]);
});
