// What crosses between the caller and a forked worker.
import { describe, expect, test } from 'vitest';
import { canFork, shownBy } from '../support/forked.mjs';
import { packageOf } from '../support/packages.mjs';

/** Each gives a list of things that must be true. */
const CASES = {
  'WebAssembly, a hash and a half-read iterator are simply there': `
    const { add } = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from('0061736d0100000001070160027f7f017f030201000707010361646400000a09010700200020016a0b', 'hex'))).exports;
    const hash = (await import('node:crypto')).createHash('md5').update('a'), rest = [1, 2].values(); rest.next();
    const [got] = await forked([4], (n) => [add(n, n), hash.copy().digest('hex'), rest.next().value]);
    return [got[0] === 8, got[1] === hash.digest('hex'), got[2] === 2];`,
  'private fields, a subclass and an error keep their classes': `
    class Money { #cents; constructor(cents) { this.#cents = cents; } get cents() { return this.#cents; } }
    class Tax extends Money { #rate = 2; get due() { return this.cents * this.#rate; } }
    class Refused extends RangeError { code = 'E_NO'; }
    const [{ tax }] = await forked([7], (n) => ({ tax: new Tax(n) }));
    const error = await forked([1], () => { throw new Refused('no', { cause: new Money(1) }); }).catch((thrown) => thrown);
    return [tax instanceof Tax, tax.due === 14, error instanceof Refused, error.code === 'E_NO', error.cause.cents === 1];`,
  "Node's own kinds and errors": `
    const [got] = await forked([1], () => [new URL('a:b'), fs.statSync('.'), new Float64Array([1]), new Error('e'), /a/g, new Date(5)]);
    const [missing, bad] = await forked([() => fs.readFileSync('none'), () => Buffer.alloc('x')], (act) => act(), { fallback: (error) => error });
    return [got[0].href === 'a:b', got[1].isDirectory(), got[2] instanceof Float64Array, got[3].message === 'e', got[4].global, +got[5] === 5,
      missing.code === 'ENOENT', bad instanceof TypeError, bad.code === 'ERR_INVALID_ARG_TYPE'];`,
  'private state that a compiler keeps in weak maps': `
    const _n = new WeakMap();
    class Old { constructor(n) { _n.set(this, n); } get n() { return _n.get(this); } }
    function* source() { yield new Old(3); }
    return [(await forked([2], (n) => new Old(n)))[0].n === 2, (await forked(source(), (old) => old.n))[0] === 3];`,
  'a constructor function, and a prototype with no constructor': `
    function Point(x) { this.x = x; } Point.prototype = { twice() { return this.x * 2; } };
    const base = { kind() { return 'base'; } };
    const [[point, made]] = await forked([2], (x) => [new Point(x), Object.create(base)]);
    return [point instanceof Point, point.twice() === 4, Object.getPrototypeOf(made) === base];`,
  'two classes from one factory': `
    const make = (unit) => class Amount { unit() { return unit; } }, kinds = new Map([['kg', make('kg')], ['m', make('m')]]);
    const got = await forked(['m', 'kg'], (unit) => new (kinds.get(unit))());
    return [got[0] instanceof kinds.get('m'), got[1] instanceof kinds.get('kg')];`,
  'a class that the caller swaps for its twin is refused': `
    const make = (unit) => class Amount { unit() { return unit; } };
    let Current = make('kg');
    const call = refusal(forked([1], () => new Current()));
    Current = make('m');
    const { code, message } = await call;
    return [code === 'ERR_FORKOFF_TRANSFER', /Amount.*cannot be told/.test(message)];`,
  "a twin that the worker makes is not taken for the caller's": `
    const make = (unit) => class Amount { unit() { return unit; } }, Kg = make('kg');
    return [(await refusal(forked([1], () => new (make('m'))()))).code === 'ERR_FORKOFF_TRANSFER', new Kg().unit() === 'kg'];`,
  'a class and a closure that only the worker has are copied': `
    const by = 3, [[made, times]] = await forked([2], (n) => [new (class { n = n; get m() { return this.n * by; } })(), (m) => m * n * by]);
    return [made.m === 6, times(5) === 30];`,
  "a class that only an arrow's this leads to": `
    const { tool } = await import('./tool.mjs');
    const holder = { tool: undefined, run() { return forked([1], (n) => this.make(n)); } };
    const [made] = await holder.run.call(tool());
    return [made.constructor === tool().make(0).constructor];`,
  "symbols and functions are the caller's own": `
    const KEY = Symbol('key'), helper = () => 1;
    const [got] = await forked([1], () => ({ [KEY]: helper, [Symbol.for('all')]: Symbol.iterator, max: Math.max, fresh: Symbol('new') }));
    return [got[KEY] === helper, got[Symbol.for('all')] === Symbol.iterator, got.max === Math.max, got.fresh.description === 'new'];`,
  "an item that comes back unchanged is the caller's own, and a changed one is a copy": `
    const items = [{ tags: ['a'] }, { tags: ['b'] }];
    items[0].self = items[0];
    const got = await forked(items, (item, at) => (at && item.tags.push('c'), { item }));
    return [got[0].item === items[0], got[1].item !== items[1], got[1].item.tags.join() === 'b,c', items[1].tags.length === 1];`,
  'the items of an array or a set need not be copyable, and fn gets the array': `
    const items = [[1].values(), [2].values()], next = (item) => item.next().value;
    const got = [await forked(items, next), await forked(new Set(items), next), await forked(items, (item, at, all) => all[at] === item)];
    return [got.join(' ') === '1,2 1,2 true,true'];`,
  "promises' values, holes and a lazy source's instances": `
    class Row { constructor(n) { this.n = n; } }
    async function* rows() { for (const n of [1, 2]) yield new Row(n); }
    const mixed = await forked([1, sleep(5, new Row(2)), , NaN], (item) => item instanceof Row ? item.n : item);
    return [mixed.join() === '1,2,,NaN', (await forked(rows(), (row) => row instanceof Row && new Row(row.n))).every((row) => row instanceof Row)];`,
  'a class that a lazy source makes after the call comes back as itself': `
    const made = new WeakSet();
    function* source() { for (const n of [1, 2]) { class Late { n() { return n; } } made.add(Late); yield new Late(); } }
    const got = await forked(source(), (late) => [late.n(), Object.assign(late, { seen: true })]);
    return got.map(([n, late], at) => n === at + 1 && made.has(late.constructor));`,
  'one that it has also put where fn could have seen it is refused': `
    const made = [];
    function* source() { class Late {} made.push(Late); yield new Late(); }
    return [/made or moved since the call/.test((await refusal(forked(source(), () => made.length))).message)];`,
  "a package's classes, whether the caller has loaded it or not": `
    const { parse, isNode } = await import('kit');
    const [[node, late]] = await forked([1], async (n) => [parse(n), new (await import('late')).Late()]);
    return [isNode(node), node.value === 1, late instanceof (await import('late')).Late];`,
  "inCaller's arguments and answers keep their classes": `
    class Row { constructor(n) { this.n = n; } }
    const swap = inCaller((row) => row instanceof Row && new Row(row.n + 1));
    return forked([1], async (n) => { const row = await swap(new Row(n)); return row instanceof Row && row.n === 2; });`,
};

const files = {
  'tool.mjs': 'export const tool = (() => { class Hidden {} return () => ({ make: () => new Hidden() }); })();',
  ...packageOf(
    'kit',
    'class Node { #value; constructor(value) { this.#value = value; } get value() { return this.#value; } } export const parse = (n) => new Node(n), isNode = (value) => value instanceof Node;',
  ),
  ...packageOf('late', 'export class Late {}'),
};

describe.runIf(canFork)('across a fork', () => {
  test.each(Object.entries(CASES))('%s', async (_, code) => {
    const shown = await shownBy(`show(await (async () => { ${code} })());`, { files });
    expect(shown).toEqual(Array(Math.max(1, shown.length)).fill(true));
  });

  test('plain data loads nothing of capture, in the caller or in a worker', async () => {
    const code = `const chunks = () => Object.keys(process.getBuiltinModule('module')._cache).flatMap((file) => /forkoff-(\\w+)/.exec(file)?.[1] ?? []);
      const data = (n) => ({ n, rows: [new Map([[1, new Date(0)]])], bytes: Buffer.alloc(9), floats: new Float32Array(2), error: new TypeError('e') });
      function* lazy() { yield data(1); yield data(2); }
      const ofWorker = await forked(lazy(), (item) => [data(item.n), chunks()], { processes: 1, batch: 1 });
      show([...new Set([...chunks(), ...ofWorker[1][1]])]);`;
    const chunks = await shownBy(code, { env: { NODE_DISABLE_COMPILE_CACHE: '1' } });
    expect(chunks).toContain('codec');
    expect(chunks.filter((name) => /capture|addresses|closures|syntax|packages|identity/.test(name))).toEqual([]);
  });
});

test.runIf(canFork)(
  "the caller's rows keep their layout in a worker, so that reading them copies no page",
  async () => {
    const code = `const [row, tell] = [{ id: 1, tags: [] }, inCaller(() => {})];
    const isSame = new Function('a', 'b', 'return %HaveSameMap(a, b)');
    show(await forked([0], (_, index) => (tell(), isSame(row, { id: index, tags: [] }))));`;
    expect(await shownBy(code, { flags: ['--allow-natives-syntax'] })).toEqual([true]);
  },
);
