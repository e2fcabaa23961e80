// Code that computes on its own objects does the same under `writes: 'merge'`, which rewrites it, as it does plain.
import fs from 'node:fs';
import fc from 'fast-check';
import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';
import { installed, printed, runScript } from '../support/project.mjs';

const HELPERS = `
  const log = [];
  const see = (value) => (log.push(typeof value === 'object' ? 'object' : String(value)), value);
  class Reader {
    #reads = 0; at = 0; static made = 0;
    constructor() { Reader.made++; }
    byte() { this.#reads++; return ++this.at; }
    skip() { this.at += this.byte(); return this; }
    get reads() { return see(this.#reads); }
    set reads(value) { this.#reads = see(value); }
  }
  class Twice extends Reader { byte() { return super.byte() * 2; } }
  function* upTo(end) { try { for (let at = 0; at < end; at++) o.n += yield at; } finally { see('closed'); } }
  const memo = new Map(), table = {};
  const fib = (k) => { if (!memo.has(k)) memo.set(k, k < 2 ? k : fib(k - 1) + fib(k - 2)); return memo.get(k); };
  const o = { n, list: [3, 1, 2], text: 'a', none: null, reader: new Twice(), twice(k) { return this.n * 2 + k; },
    self() { return this === o ? 'o' : typeof this; } };
  const spy = new Proxy({ n: 1, list: [] }, {
    get: (to, key) => (see('get ' + String(key)), to[key]),
    set: (to, key, value) => (see('set ' + String(key)), Reflect.set(to, key, value)),
  });`;
const STEPS = [
  'o.reader.skip().at',
  'o.reader.reads += o.reader.byte()',
  'o.n += o.n++ + see(o.n)',
  'see(o)[see("n")] -= see(2)',
  'o.list[o.n++ % 3] += o.n',
  'o.list.push(o.list.pop(), o.list.length)',
  'o.list.sort((a, b) => see(a) - b).join()',
  '(table[n % 2] ??= []).push(see(n))',
  'table.count = (table.count ?? 0) + fib(n % 9)',
  'spy.n++ + (spy.n ||= 4) + spy.list.push(1)',
  'spy.n = (spy.n ?? 0) + see(1)',
  '[o.text, o.n = 5] = [o.n, undefined]',
  '({ n: o.n, ...table.rest } = { n: 2, more: n }).more',
  'o.none?.deep.er(see(1)) ?? o.twice?.(see(2))',
  'delete o.none?.x, delete o.text, "text" in o',
  'o.twice`a` + (o.twice)(1) + shared.rates[n % 2]',
  '[...upTo(2)].length + Reader.made',
  '{ for (o.n of upTo(3)) if (o.n > 0) break; }',
  '{ for (const key in o) see(key); }',
  'await o.twice(await see(1))',
  'o.twice.toString() + Twice',
  'o.none.x',
  'o.none.x = see(1)',
  'o.missing.count++',
  'o.missing(see(1))',
  'o.list[9].push(1)',
  'o.reader.nothing.at += 1',
  'new o.text()',
  '[...o.n]',
  '{ const { a } = o.none; }',
  'Object.freeze(o.list).push(1)',
  'shared.rates.nope()',
  'o.missing?.deep.er(see(1)) ?? o.missing?.[see(2)] ?? o.missing?.()',
];

/** Each way to name a method and to call it. The language keeps `this` for some of them, and drops it for the rest. */
const CALLS = ['o', 'see(o)', 'o.none'].flatMap((holder) =>
  ['.self', '?.self', '["self"]', '?.[see("self")]'].flatMap((member) =>
    ['@', '(@)', '((@))', '(0, @)', '(@ ?? 0)', '(true && @)'].flatMap((wrap) => {
      const callee = wrap.replace('@', holder + member);
      const isChain = wrap === '@' && member[0] === '?';
      return ['(see(1))', '?.(1)', '(...[1])', ...(isChain ? [] : ['`a`'])].map((call) => callee + call);
    }),
  ),
);

const programOf = (steps) => {
  const body = steps.map(
    (step) => `try { ${step[0] === '{' ? step : `see((${step}))`} } catch (error) { see(error.name + error.message); }`,
  );
  const source = `'use strict'; return async (n) => { ${HELPERS} ${body.join('\n')} shared.ran.push(n); return [log, o.n, o.list, table]; }`;
  const shared = { rates: [2, 3], ran: [] };
  return [new Function('shared', source)(shared), shared.ran];
};

test('random programs give the same values, error texts and order of effects', async () => {
  const check = async (steps) => {
    const [fn, ran] = programOf(steps);
    const results = await forkoff([1, 4], fn, { writes: 'merge', processes: 1 });
    // Only code that has been rewritten brings a write back.
    expect(ran).toEqual([1, 4]);
    expect(results).toEqual([await fn(1), await fn(4)]);
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.constantFrom(...STEPS), { minLength: 4, maxLength: 12 }), check), {
    seed: Number(process.env.SEED ?? 20),
    numRuns: Number(process.env.RUNS ?? 40),
    examples: [[STEPS]],
  });
});

test('a tally reads its place before it works out the amount', async () => {
  const run = async (loop) => {
    const stats = { n: 1 };
    const reset = () => ((stats.n = 100), 2);
    await loop([0], () => void (stats.n += reset()));
    return stats.n;
  };
  expect(await run((items, fn) => forkoff(items, fn, { writes: 'merge' }))).toBe(
    await run((items, fn) => items.map(fn)),
  );
});

test('every form of a call gives its function the same `this`', async () => {
  const [fn] = programOf(CALLS);
  const [[log]] = await forkoff([1], fn, { writes: 'merge', processes: 1 });
  // V8 names an optional chain that gave no function in ways of its own.
  const plainly = (lines) => lines.map((line) => line.replace(/^TypeError.* is not a function$/, 'no function'));
  expect(plainly(log)).toEqual(plainly((await fn(1))[0]));
  expect(log).toEqual(expect.arrayContaining(['o', 'undefined']));
});

test.each([
  ['acorn/dist/acorn.mjs', "own.parse(text, { ecmaVersion: 'latest' })", ['a = (b) => `b` / 2', 'let x = ;']],
  ['marked/lib/marked.esm.js', 'own.parse(text)', ['# a\n\n- *b*\n- [c](d)', '| a |\n|---|\n| `b` |', null]],
  ['js-yaml/dist/js-yaml.mjs', 'own.dump(own.load(text))', ['a: &x [1, 2.5]\nb: *x', 'a: [1']],
])("%s does the same as the user's own code", async (file, use, texts) => {
  const code = `import * as own from './own.mjs';
    const fn = (text) => { try { return JSON.stringify(${use}); } catch (error) { return error.name + error.message; } };
    const texts = ${JSON.stringify(texts)};
    console.log(JSON.stringify([await forkoff(texts, fn, { writes: 'merge' }), texts.map(fn)]));`;
  const [merged, plain] = await printed(
    runScript(code, { files: { 'own.mjs': fs.readFileSync(installed(file), 'utf8') } }),
  );
  expect(merged).toEqual(plain);
  expect(plain.map((text) => /^\w*(Error|Exception)/.test(text))).toEqual(
    texts.map((_, at) => at === texts.length - 1),
  );
});
