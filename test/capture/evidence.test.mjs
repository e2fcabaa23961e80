// What a value looks like never decides what a worker gets, and capture runs none of the user's code.

import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import { Duplex } from 'node:stream';
import { buildSync } from 'esbuild';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { failure, range } from '../support/items.mjs';
import { outcomeOf } from '../support/packages.mjs';
import { printed, project, run, runScript } from '../support/project.mjs';

const sameAsLoop = async (items, fn, options) =>
  expect(await forkoff(items, fn, options)).toEqual(await Promise.all(items.map(fn)));

test.each([
  ['a default value that is a call', '(n, at = Date.now()) => { ran(); return this.k * n; }'],
  ['a default value that is a `new`', '(n, seen = new Set()) => { ran(); return this.k * n; }'],
  ['a pattern with defaults', '(n, { a = ran(), b = [ran()] } = {}) => this.k * n'],
  ['a loop as its first statement', '(n) => { for (;; ran()) { ran(); return this.k * n; } }'],
  ['`do` as its first statement', '(n) => { do { ran(); } while (n < 0); return this.k * n; }'],
  ['`try` as its first statement', 'async (n) => { try { ran(); } finally { ran(); } return this.k * n; }'],
])('an arrow with %s does not run in the caller', async (_, arrow) => {
  const code = `let runs = 0; const ran = () => void runs++;
    class Scale { k = 3; open() { this.apply = ${arrow}; return this; } }
    const scale = new Scale().open();
    console.log(JSON.stringify([await forkoff([2], (n) => scale.apply(n), { writes: [] }), runs]));`;
  expect(await printed(runScript(code))).toEqual([[6], 0]);
});

describe("an arrow's `this`", () => {
  test('is its own, whatever holds it', async () => {
    class Counter {
      constructor(n) {
        this.n = n;
        this.get = () => this.n;
      }
    }
    const holder = Object.assign(new Counter(1), { get: new Counter(2).get });
    await sameAsLoop([0], () => holder.get());
  });

  test("reaches a helper that is called as a compiler's is", async () => {
    const code = `const run = (self, a, b, body) => self.k + body().next().value;
      const owner = { k: 5, make() { return (n) => run(this, void 0, void 0, function* () { yield n; }); } };
      console.log(JSON.stringify(await forkoff([1], owner.make())));`;
    expect(await printed(runScript(code))).toEqual([6]);
  });
});

test('what has the keys of a module or of `require` is data', async () => {
  const ids = { exports: 1, loaded: 2, children: 3, paths: 4 };
  const lookUp = Object.assign(() => 5, { resolve: () => 6, cache: {}, extensions: {} });
  await sameAsLoop(['children', 'paths'], (word) => [ids[word], lookUp(), lookUp.resolve()]);
  const load = createRequire(import.meta.url);
  await sameAsLoop(['node:path'], (name) => load(name).sep);
});

test.each([
  ['a computed name', (key) => (view) => view[key]],
  ['a computed pattern', (key) => (view) => (({ [key]: at }) => at)(view)],
  ['Reflect', (key) => (view) => Reflect.get(view, key)],
])("a view's offset is the caller's when it is read by %s", (_, make) =>
  sameAsLoop([new Uint8Array(100).subarray(40, 44)], make(['byte', 'Offset'].join(''))),
);

test('a bound method reads the private fields of the copy', async () => {
  const source = `let count = 0; const next = () => count++;
    export class Job { #id = next(); constructor() { this.id = this.id.bind(this); } id() { return this.#id; } }`;
  const { actual, warnings } = await outcomeOf(
    source,
    'new kit.Job(); const job = new kit.Job(); await compare(() => job.id());',
  );
  expect([actual, warnings]).toEqual([[1, 1], []]);
});

test('every result of many has real private fields', async () => {
  class Point {
    #x;
    constructor(x) {
      this.#x = x;
      console.assert(true);
    }
    static xOf = (point) => point.#x;
  }
  const points = await forkoff(range(1500), (n) => new Point(n), { warnings: false });
  expect(points.map(Point.xOf)).toEqual(range(1500));
});

test("a write to a package's huge sparse array is carried", async () => {
  const source = `const table = []; table.length = 2 ** 30;
    export const set = (at, value) => (table[at] = value), get = (at) => [table[at], table.length];`;
  const { actual, expected } = await outcomeOf(
    source,
    "kit.set(1, 'a'); kit.set(2, 'b'); await compare((n) => kit.get(n));",
  );
  expect(actual).toEqual(expected);
});

describe('a package that read the environment before the program changed it', () => {
  const script = "process.env.MADE_UP_MODE = 'prod'; await compare(() => kit.get());";
  const read = "process.env.MADE_UP_MODE ?? 'dev'";

  test('keeps what it has in an object', async () => {
    const outcome = await outcomeOf(`const config = { mode: ${read} }; export const get = () => config.mode;`, script);
    expect(outcome).toMatchObject({ actual: ['dev', 'dev'], warnings: [] });
  });

  test('is warned of if it has that in a constant', async () => {
    const { warnings } = await outcomeOf(`const mode = ${read}; export const get = () => mode;`, script);
    expect(warnings).toEqual([expect.stringMatching(/PACKAGE_CHANGED `mode` in kit.*`MADE_UP_MODE`/)]);
  });
});

test.each(['process', 'thread', 'fork'])("on %s workers, time counts from the caller's start", async (backend) => {
  const read = () => [performance.now(), process.uptime() * 1000, performance.mark('at').startTime];
  const [before, [inWorker], after] = [read(), await forkoff([1], read, { backend }), read()];
  for (const [at, time] of inWorker.entries()) expect([before[at] < time, time < after[at]]).toEqual([true, true]);
  expect(await forkoff([1], () => performance.timeOrigin, { backend })).toEqual([performance.timeOrigin]);
});

test('a handle in a WeakMap is refused by its variable, or left out if no code names it', async () => {
  const key = {};
  const states = new WeakMap([[key, { hash: createHash('md5'), n: 4 }]]);
  const error = await failure(forkoff([1], () => states.get(key).hash.digest('hex')));
  expect([error.code, error.path]).toEqual(['ERR_FORKOFF_CAPTURE', expect.stringContaining('states')]);
  expect(await forkoff([1], () => states.get(key).n)).toEqual([4]);
});

test('a captured Duplex is told of perProcess', async () => {
  const pipeline = new Duplex();
  expect((await failure(forkoff([1], () => pipeline.read()))).message).toMatch(/perProcess.*inCaller/s);
});

test('what a decorator has a package keep on a global is carried', async () => {
  const source = `const store = () => (globalThis.madeUpRules ??= new Map());
    export const rule = (maker, most) => store().set(maker, most), mostOf = (value) => store().get(value.constructor);`;
  const outcome = await outcomeOf(source, 'class Row {} kit.rule(Row, 7); await compare(() => kit.mostOf(new Row()));');
  expect(outcome).toEqual({ actual: [7, 7], expected: [7, 7], warnings: [] });
});

test.each([false, true])(
  'a module that a bundle loads on first use is no lost write (minified: %s)',
  async (minify) => {
    const cwd = project({
      'table.mjs': 'export const table = [5, 6].map((n) => n * 2); export let count = 0; count += 1;',
      'app.mjs': `import { forkoff } from 'forkoff';
      console.log(JSON.stringify(await forkoff([0, 1], async (at) => (await import('./table.mjs')).table[at])));`,
    });
    const [entry, outfile] = [`${cwd}/app.mjs`, `${cwd}/out.mjs`];
    buildSync({ entryPoints: [entry], outfile, bundle: true, minify, format: 'esm', external: ['forkoff'] });
    expect(await run([outfile], { cwd })).toMatchObject({ stdout: '[10,12]\n', stderr: '' });
  },
);

test("a package's cache that counts its entries is no lost write", async () => {
  const source = `export class Parser {
      cache = { size: 0, order: new Uint8Array(4), entries: {} }; memoHits = 0;
      grammar(name) { this.memoHits++; return this.cache.entries[name] ??= this.cache.order[this.cache.size++] = 9; }
    }`;
  const outcome = await outcomeOf(
    source,
    "const parser = new kit.Parser(); await compare((n) => parser.grammar('js') + n);",
  );
  expect(outcome).toEqual({ actual: [10, 11], expected: [10, 11], warnings: [] });
});
