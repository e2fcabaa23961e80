import { describe, expect, test } from 'vitest';
import { outcomeOf, packageOf } from '../support/packages.mjs';

describe('what the caller changed in a package is carried', () => {
  test.each([
    [
      'a private variable',
      'let unit = "m"; export const use = (u) => { unit = u; }, show = (n) => n + unit;',
      'kit.use("km");',
    ],
    [
      'a registry, with a function of the caller',
      'const steps = new Map(); export const add = (k, f) => steps.set(k, f), show = (n) => [...steps.values()].map((f) => f(n));',
      'const rate = 3; kit.add("times", (n) => n * rate);',
    ],
    [
      'a prototype',
      'export class Box { constructor(n) { this.n = n; } text() { return "plain"; } } export const show = (n) => new Box(n).text();',
      'const { text } = kit.Box.prototype; kit.Box.prototype.text = function () { return text.call(this) + this.n; };',
    ],
    [
      'a deleted member',
      'export const rules = { a: 1, b: 2 }, show = () => Object.keys(rules);',
      'delete kit.rules.a;',
    ],
    [
      'a #private field of a singleton',
      'export const one = new (class One { #level = 1; set(n) { this.#level = n; } get() { return this.#level; } })(), show = () => one.get();',
      'kit.one.set(5);',
    ],
    [
      'a registry on the global object',
      'const all = () => (globalThis[Symbol.for("kit.all")] ??= []); export const add = (x) => all().push(x), show = () => all();',
      'kit.add("x");',
    ],
    [
      'a large limit',
      'let most = 268435456; export const limit = (n) => { most = n; }, show = () => most;',
      'kit.limit(2 ** 30);',
    ],
    [
      'a built-in that it replaced',
      'const fake = () => 7; export const install = () => { Date.now = fake; }, show = () => Date.now();',
      'kit.install();',
    ],
    [
      'a logger from util.debuglog',
      'import { debuglog } from "node:util"; const logs = []; export const add = (s) => logs.push(debuglog(s)), show = () => logs.map((l) => l.enabled);',
      'kit.add("quiet");',
    ],
  ])('%s', async (_, source, change) => {
    const { actual, expected, warnings } = await outcomeOf(source, `${change} await compare((n) => kit.show(n));`);
    expect({ actual, warnings }).toEqual({ actual: expected, warnings: [] });
  });

  test('by another module, and by a package that only adds to it', async () => {
    const { actual } = await outcomeOf(
      'export const names = [], show = () => names;',
      "import 'kit-extra'; import './settings.mjs'; await compare((n) => kit.show(n));",
      {
        ...packageOf('kit-extra', "import { names } from 'kit'; names.push('extra');", { dependencies: { kit: '1' } }),
        'settings.mjs': "import { names } from 'kit'; names.push('own');",
      },
    );
    expect(actual[0]).toEqual(['extra', 'own']);
  });
});

const COUNTER =
  'let count = 0; export const add = () => { count++; }, set = (n) => { count = n; }, show = () => count;';

test('a package that setup uses stays as imported', async () => {
  const script = 'kit.add(); await compare(() => kit.show(), { setup: () => kit.add() });';
  expect(await outcomeOf(COUNTER, script)).toEqual({ actual: [1, 1], expected: [1, 1], warnings: [] });
});

test('each call, and each task of a pool, has the settings of its own time', async () => {
  const script = `
    const pool = new Pool({ processes: 1 });
    const seen = [];
    for (const n of [3, 0, 5]) {
      kit.set(n);
      seen.push(...(await forkoff([1], () => kit.show())), await pool.run(() => kit.show()));
      seen.push(...(await forkoff([1], () => kit.show(), { backend: 'thread' })));
    }
    await pool.close();
    console.log(JSON.stringify(seen));`;
  expect(await outcomeOf(COUNTER, script)).toEqual([3, 3, 3, 0, 0, 0, 5, 5, 5]);
});

test('an object that the package compares by identity keeps it', async () => {
  const source = `const pool = new Map(); export const of = (s) => pool.get(s) ?? pool.set(s, { s }).get(s); export const PAGE = of('page');`;
  const script =
    "const names = [kit.of('page'), kit.of('mine')]; await compare(() => [names[0] === kit.PAGE, names[1] === kit.of('mine')]);";
  expect((await outcomeOf(source, script)).actual[0]).toEqual([true, true]);
});

test('a pool of random bytes is not carried', async () => {
  const source = `import { randomFillSync } from 'node:crypto';
    let pool, at = 0;
    export function id() { if (!pool || at > 240) { pool = randomFillSync(Buffer.alloc(256)); at = 0; } at += 8; return pool.toString('hex', at, at + 8); }`;
  const { actual, expected, warnings } = await outcomeOf(
    source,
    'kit.id(); await compare(() => kit.id(), { isolate: true });',
  );
  expect({ distinct: new Set([...actual, ...expected]).size, warnings }).toEqual({ distinct: 4, warnings: [] });
});

test('a change that cannot be copied is warned of, by name', async () => {
  const source = 'export const options = { out: null }, show = () => options.out === null;';
  const script = "kit.options.out = fs.createWriteStream('log'); await compare(() => kit.show());";
  expect((await outcomeOf(source, script)).warnings).toEqual([
    expect.stringMatching(/^FORKOFF_PACKAGE_CHANGED .*`options.out` in kit.*perProcess/s),
  ]);
});

test('what a package opens on first use is no cause for a warning', async () => {
  const source = `import { createHash } from 'node:crypto';
    let hash; function open() { if (!hash) hash = createHash('md5'); return hash; } export const show = () => open().copy().digest('hex');`;
  const { actual, expected, warnings } = await outcomeOf(source, 'kit.show(); await compare(() => kit.show());');
  expect({ actual, warnings }).toEqual({ actual: expected, warnings: [] });
});
