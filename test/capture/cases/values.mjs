import { createSecretKey, generateKeyPairSync } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import net from 'node:net';
import { runCases } from './run.mjs';

/** The value crosses three ways: captured, as an item and as a result. */
const threeWays = (value, view = (seen) => seen) => {
  const captured = value;
  return {
    items: [value],
    fn: (item) => [view(item), view(captured), item],
    view: ([a, b, back]) => [a, b, view(back)],
  };
};
/** As an item that the closure does not hold, so that it is copied both ways. */
const copies = (...items) => ({ items, fn: (item) => item });
const nested = (depth) => Array.from({ length: depth - 1 }).reduce((inner) => ({ inner }), {});
const depthOf = (value) => {
  let depth = 0;
  for (let at = value; at; at = at.inner) depth++;
  return depth;
};

runCases({
  'the order of keys and entries, a setter, and a frozen date': () => ({
    fn: (n) => [
      Object.freeze({ b: n, a: n }),
      new Map([
        ['b', n],
        ['a', n],
      ]),
      new Set(['b', 'a']),
      Object.defineProperty({}, 'x', { get: () => 1, set() {}, enumerable: true }),
      Object.freeze(new Date(n)),
    ],
  }),
  primitives: () =>
    copies(
      undefined,
      null,
      true,
      NaN,
      -0,
      2 ** 31,
      -(2 ** 31),
      0.1,
      -Infinity,
      -(2n ** 70n),
      '',
      'é',
      '\ud800',
      '😀'.repeat(40_000),
      'x'.repeat(100_000),
    ),
  'many short strings': () =>
    copies(Array.from({ length: 50_000 }, (_, n) => (n % 1000 === 0 ? `€${n}` : n % 7 ? `row ${n}` : ''))),
  'arrays with holes and extra keys': () =>
    copies(
      [1, , 3],
      Object.assign([1], { extra: 2 }),
      Object.assign(new Array(1000).fill(1), { extra: 2 }),
      /(?<x>b)/.exec('abc'),
      Object.assign([], { [2 ** 31]: 1 }),
    ),
  'a sparse array of items': () => ({ items: [1, , 3], fn: (n) => [n] }),
  'odd keys': () =>
    copies(
      ...Array.from({ length: 30 }, () => [
        JSON.parse('{"__proto__": 1, "constructor": 2, "a\\"\\u2028": 3, "0": 4}'),
        Object.create(null),
      ]),
    ),
  'collections, dates and patterns': () =>
    copies(
      new Map([[{}, new Set([1])]]),
      new Date(5),
      Object.assign(/a/gy, { lastIndex: 2 }),
      Object(1n),
      Object('ab'),
      Object(false),
    ),
  'an invalid date': () => threeWays(new Date(NaN), (date) => date.getTime()),
  'binary data': () =>
    copies(
      Buffer.from('x'),
      Buffer.alloc(0),
      Buffer.alloc(100_000, 7),
      new Float32Array([1.5]),
      new BigInt64Array(20_000),
      new DataView(new ArrayBuffer(8), 2),
      new ArrayBuffer(3),
      Object.assign(new Uint8Array(1000), { width: 2 }),
    ),
  'views of one buffer': () => {
    const { buffer } = new Uint8Array([1, 2, 3, 4]);
    return {
      items: [[new Uint8Array(buffer, 1), new Uint16Array(buffer)]],
      fn: (views) => views,
      view: ([a, b]) => [a.buffer === b.buffer, a.byteOffset, ...a],
    };
  },
  'a buffer that the next item reuses': () => {
    const scratch = Buffer.alloc(100_000);
    const fill = (n) => scratch.fill(n);
    return {
      items: Array.from({ length: 50 }, (_, n) => n),
      warns: /fn writes to/,
      fn: (n) => fill(n),
      view: (bytes) => bytes[0],
      expected: Array.from({ length: 50 }, (_, n) => n),
    };
  },
  'property attributes': () => {
    const object = Object.defineProperties({}, { hidden: { value: 1 }, fixed: { value: 2, enumerable: true } });
    const view = (all) =>
      all.map((each) => [
        Object.getOwnPropertyDescriptors(each),
        Object.isFrozen(each),
        Object.isSealed(each),
        Object.isExtensible(each),
      ]);
    return threeWays([object, Object.freeze([1]), Object.seal({ a: 1 }), Object.preventExtensions({ a: 1 })], view);
  },
  symbols: () => {
    const own = Symbol('own');
    return { items: [{ [own]: 1 }], fn: (item) => [item[own], own, Symbol.for('shared'), Symbol.iterator] };
  },
  'a symbol that only an item has': () => copies(Symbol('lonely')),
  'identity between the closure and the items': () => {
    const root = { children: [] };
    root.children.push({ root }, { root });
    const index = new Map(root.children.map((child, at) => [child, at]));
    return { items: root.children, fn: (child) => [index.get(child), child.root === root] };
  },
  'an unchanged captured object comes back as itself': () => {
    const states = { ok: { name: 'ok', at: new Date(0) } };
    return { fn: () => states.ok, view: (state) => state === states.ok };
  },
  'a changed captured object comes back changed': () => {
    const rows = [{ n: 1, deep: {} }];
    return {
      items: rows,
      fn: (row, _, all) => Object.assign(row.deep, { seen: all.length }) && row,
      expected: [{ n: 1, deep: { seen: 1 } }],
    };
  },
  'no getter or trap runs in the caller': () => {
    const ran = [];
    const note = (what) => ran.push(what);
    const traps = Object.fromEntries(
      ['get', 'has', 'ownKeys', 'getPrototypeOf', 'getOwnPropertyDescriptor'].map((name) => [
        name,
        (...args) => (note(name), Reflect[name](...args)),
      ]),
    );
    const held = [
      new Proxy({}, traps),
      {
        get x() {
          return note('getter');
        },
      },
      Object.defineProperty([], 0, { get: () => note('element') }),
    ];
    const direct = new Proxy({ a: 1 }, traps);
    return {
      items: [1],
      warns: /fn writes to/,
      fn: () => held.length + direct.a,
      view: (sum) => [sum, ran],
      expected: [[4, []]],
    };
  },
  proxies: () => {
    const target = { a: 1 };
    const proxy = new Proxy(target, {
      get: (object, key) => (key === 'then' ? undefined : (object[key] ?? `no ${String(key)}`)),
    });
    target.self = proxy;
    const callable = new Proxy(() => 1, { apply: (fn, _, [n]) => fn() + n });
    return { fn: (n) => [proxy.a, proxy.b, proxy.self === proxy, callable(n)] };
  },
  'weak collections': () => {
    const items = [{}, {}];
    const [names, marked, reference] = [
      new WeakMap([[items[0], 'first']]),
      new WeakSet([items[1]]),
      new WeakRef(items[0]),
    ];
    return { items, fn: (item) => [names.get(item), marked.has(item), reference.deref() === item] };
  },
  'Intl objects': () => {
    const formats = [
      new Intl.NumberFormat('de', { style: 'currency', currency: 'EUR' }),
      new Intl.DateTimeFormat('en-GB', { dateStyle: 'long', timeZone: 'UTC' }),
      new Intl.DateTimeFormat('fr', { month: 'short', hour: 'numeric' }),
    ];
    const [order, plural, locale] = [
      new Intl.Collator('sv', { numeric: true }),
      new Intl.PluralRules('pl'),
      new Intl.Locale('en-US'),
    ];
    return {
      fn: (n) => [
        formats.map((each) => each.format(n * 1e9)),
        order.compare('ä10', 'z2'),
        plural.select(n),
        locale.region,
      ],
    };
  },
  'URL, headers and text codecs': () =>
    threeWays(
      [
        new URL('https://example.com/a?b=1'),
        new URLSearchParams('a=1&a=2'),
        new Headers({ a: '1' }),
        new TextDecoder('utf-16le'),
        new TextEncoder(),
      ],
      ([url, query, headers, decoder, encoder]) => [
        url instanceof URL,
        url.href,
        query.getAll('a'),
        headers.get('a'),
        decoder.encoding,
        encoder.encode('é'),
      ],
    ),
  'blobs and files': () => ({
    items: [new File(['text'], 'a.txt', { type: 'text/plain' })],
    fn: async (file) => [await file.text(), file.name, new Blob(['abc'])],
    view: ([text, name, blob]) => [text, name, blob instanceof Blob, blob.size],
  }),
  keys: () =>
    threeWays([createSecretKey(Buffer.from('secret')), generateKeyPairSync('ed25519').privateKey], (keys) =>
      keys.map((key) => key.export({ format: 'jwk' })),
    ),
  'file stats and folder entries': () =>
    threeWays(
      [statSync('/'), readdirSync('/', { withFileTypes: true }).find(({ name }) => name === 'usr')],
      ([stats, entry]) => [stats.isDirectory(), stats.mtime, entry.name, entry.isDirectory()],
    ),
  'data at the depth limit': () => threeWays(nested(1490), depthOf),
  'maps, frozen objects and causes at the depth limit': () => {
    const wrappers = [
      (inner) => new Map([['inner', inner]]),
      (inner) => Object.freeze({ inner }),
      (cause) => new Error('', { cause }),
    ];
    const measure = (value) => {
      let depth = 0;
      for (let at = value; at; at = at.get?.('inner') ?? at.inner ?? at.cause) depth++;
      return depth;
    };
    const items = wrappers.map((wrap) => Array.from({ length: 1490 }).reduce(wrap, {}));
    return { items, fn: (item) => item, view: measure };
  },
  'two parts of one Buffer in the closure': () => {
    const whole = Buffer.alloc(10);
    const part = whole.subarray(2);
    return { fn: (n) => whole.fill(n) && part[0], warns: true };
  },
  'refuses data past the depth limit': () => ({ items: [nested(1501)], fn: () => 1, refuse: ['LIMIT', '1500'] }),
  'refuses a result past the depth limit': () => ({ fn: () => nested(100_000), refuse: ['LIMIT', '1500'] }),
  'refuses a socket in an item': () => ({
    items: [...Array(50).keys(), { link: new net.Socket() }],
    fn: () => 1,
    refuse: ['TRANSFER', 'Item 50', 'item.link'],
  }),
  'refuses a socket in a result': () => ({
    items: [1],
    fn: () => ({ links: [new net.Socket()] }),
    refuse: ['TRANSFER', 'result.links[0]'],
  }),
  'refuses a promise inside a result': () => ({
    fn: () => ({ later: Promise.resolve() }),
    refuse: ['TRANSFER', 'result.later', 'Await'],
  }),
  ...Object.fromEntries(
    Object.entries({
      SharedArrayBuffer: () => new Int32Array(new SharedArrayBuffer(4)),
      Iterator: () => new Map().keys(),
      Timeout: () => setTimeout(() => {}, 1),
      FinalizationRegistry: () => new FinalizationRegistry(() => {}),
      ReadableStream: () => new ReadableStream(),
      Response: () => new Response(''),
      'WebAssembly.Memory': () => new WebAssembly.Memory({ initial: 1 }),
      Hash: () => process.getBuiltinModule('crypto').createHash('md5'),
      Writable: () => new (class extends process.getBuiltinModule('stream').Writable {})(),
    }).map(([name, make]) => [
      `refuses ${name}`,
      () => {
        const held = [make()];
        return { fn: () => held, refuse: ['CAPTURE', '[0]', name] };
      },
    ]),
  ),
});
