import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { channel, tracingChannel } from 'node:diagnostics_channel';
import fs, { promises } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import net from 'node:net';
import os from 'node:os';
import * as path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { callbackify, promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { forkoff, TimeoutError } from 'forkoff';
import { Coin, setRate } from './rates.mjs';
import { runCases } from './run.mjs';
import * as shop from './shop.mjs';
import { sell, setTaxRate, sold, withTax } from './shop.mjs';

const fib = (n) => (n < 2 ? n : fib(n - 1) + fib(n - 2));

function counter() {
  let count = 0;
  return { set: (n) => (count = n), get: () => count };
}

runCases({
  'local and module variables': () => {
    const rate = 7;
    return { fn: (n) => fib(n + 5) * rate };
  },
  'mutual recursion': () => {
    function even(n) {
      return n === 0 || odd(n - 1);
    }
    function odd(n) {
      return n !== 0 && even(n - 1);
    }
    return { fn: even };
  },
  'a declaration that was replaced by its wrapper': () => {
    function depth(n) {
      return n === 0 ? 0 : depth(n - 1);
    }
    const plain = depth;
    depth = (n) => plain(n) + 1;
    return { fn: (n) => depth(n) };
  },
  'a named expression that hides an outer name': () => {
    const step = () => 'outer';
    const run = function step(n) {
      return n === 0 ? 'inner' : step(n - 1);
    };
    return { fn: (n) => [run(n), step()] };
  },
  'shadowed, hoisted and destructured names': () => {
    const [a, b, c, d, e] = [new net.Socket(), 2, 3, 4, new net.Socket()];
    const keep = () => [a, e];
    return {
      keep,
      fn: (n) => {
        const { a = b, [c]: x = d } = { 3: n };
        try {
          throw 1;
        } catch (b) {
          var e = b;
        }
        for (const c of [1]) {
          if (c) break;
        }
        return { a, b, x, e };
      },
    };
  },
  'generators and async generators': () => {
    function* upTo(n) {
      for (let i = 0; i < n; i++) yield i;
    }
    async function* twice(list) {
      for (const x of list) yield x * 2;
    }
    return {
      fn: async (n) => {
        const all = [];
        for await (const x of twice(upTo(n))) all.push(x);
        return all;
      },
    };
  },
  'methods, accessors and computed keys': () => {
    const key = Symbol('key');
    const object = {
      base: 2,
      get double() {
        return this.base * 2;
      },
      get never() {
        throw new Error('ran');
      },
      async *[key]() {
        yield 1;
      },
      'a b'(n) {
        return n;
      },
    };
    return { fn: async (n) => [object.double, object['a b'](n), await object[key]().next()] };
  },
  'super in an object literal': () => {
    const object = {
      __proto__: { hello: (n) => `hello ${n}` },
      hello(n) {
        return `${super.hello(n)}!`;
      },
    };
    return { fn: (n) => object.hello(n) };
  },
  'bound functions': () => {
    function scale(by, n) {
      return this.base + by * n;
    }
    const holder = { base: 100 };
    holder.scale = scale.bind(holder, 2);
    const max = Math.max.bind(null, 2);
    return { fn: (n) => [holder.scale(n), max(n), holder.scale.name, holder.scale.length] };
  },
  'native function as fn': () => ({ items: ['1', '2', '3'], fn: Number.parseInt }),
  'properties, name and length of a function': () => {
    const tagged = Object.assign((a, b) => a + b, { unit: 'kg' });
    return { fn: () => [tagged.unit, tagged.name === '', tagged.length, fib.length] };
  },
  'tagged templates and new Function': () => {
    const tag = (parts, ...values) => parts.raw.join('|') + values;
    const made = new Function('n', 'return n * 3');
    return { fn: (n) => tag`a${made(n)}\n` };
  },
  'the arguments of an outer function': () =>
    (function outer() {
      return { fn: (n) => arguments[0] + arguments.length + n };
    })(10, 20),
  'index, array and rest parameters': () => ({ fn: (...args) => args }),
  'two closures share a variable': () => {
    const { set, get } = counter();
    return {
      warns: /assigns `count`/,
      fn: (n) => {
        set(n);
        return get();
      },
    };
  },
  'two calls of a factory share nothing': () => {
    const [a, b] = [counter(), counter()];
    return {
      warns: /assigns `count`/,
      fn: (n) => {
        a.set(n);
        return [a.get(), b.get()];
      },
    };
  },
  'one closure from each of two calls of a factory': () => {
    const { set } = counter();
    const { get } = counter();
    return {
      fn: (n) => {
        set(n);
        return get();
      },
    };
  },
  'a shared variable that is called, or in shorthand': () => {
    let act;
    const choose = (n) => {
      ({ act } = {
        act() {
          return [n, this];
        },
      });
    };
    const run = () => [act(), Object.keys({ act }).length];
    return {
      warns: /assigns `act`/,
      fn: (n) => {
        choose(n);
        return run();
      },
    };
  },
  'a variable for each turn of a loop': () => {
    const getters = [];
    for (let i = 0; i < 3; i++) getters.push(() => i);
    return { fn: () => getters.map((get) => get()) };
  },
  'state of an own module': () => {
    setTaxRate(0.25);
    return { fn: (n) => withTax(n) + shop.withTax(n) };
  },
  'live bindings': () => ({
    warns: /assigns `sold`/,
    fn: (n) => {
      sell(n);
      return [sold, shop.sold];
    },
  }),
  'a relative import() sees the module as the caller has it': () => {
    setRate(3);
    return {
      fn: async (n) => {
        const rates = await import('./rates.mjs');
        return [rates.convert(n), new rates.Coin() instanceof Coin];
      },
    };
  },
  'an import() of a module that holds a socket': () => ({
    fn: async () => (await import('./shop.mjs')).socket.connecting,
  }),
  'import.meta': () => ({ fn: () => [import.meta.url, import.meta.resolve('./x.js')] }),
  createRequire: () => {
    const load = createRequire(import.meta.url);
    return { items: ['a b'], fn: (text) => [load('lodash').camelCase(text), load('node:path').sep] };
  },
  'built-in modules in every style': () => ({
    fn: async (n) => [
      path.join('a', `${n}`),
      createHash('sha1').update(`${n}`).digest('hex'),
      fs.existsSync('/'),
      fs.constants.R_OK,
      typeof promises.stat,
      await sleep(1, n),
    ],
  }),
  'built-ins held in variables': () => {
    const held = {
      out: process.stdout,
      env: process.env,
      path,
      fs,
      URL,
      log: console.log,
      from: Buffer.from,
      timer: setTimeout,
      math: Math,
      now: performance,
    };
    return {
      fn: () => [
        held.out === process.stdout,
        held.env === process.env,
        held.fs === fs,
        held.URL === URL,
        held.timer === setTimeout,
        held.path.sep,
        held.math.PI,
        held.now === performance,
      ],
    };
  },
  'members of built-ins': () => {
    const has = Object.prototype.hasOwnProperty;
    const tagOf = Function.prototype.call.bind(Object.prototype.toString);
    const getter = (holder, key) => Object.getOwnPropertyDescriptor(holder, key).get;
    const typed = Object.getPrototypeOf(Uint8Array.prototype);
    const held = () => [
      getter(Map.prototype, 'size'),
      getter(typed, Symbol.toStringTag),
      getter(URL.prototype, 'href'),
      Object.getOwnPropertyDescriptor(Object.prototype, '__proto__').set,
      RegExp.prototype[Symbol.replace],
      typed.subarray,
      (async () => {}).constructor,
      Object.getPrototypeOf([].values()),
      new Set().values().next,
      Object.getPrototypeOf(Object.getPrototypeOf(async function* () {}).prototype),
      Intl.DateTimeFormat.prototype.formatToParts,
      Buffer.prototype.readUInt8,
      net.Socket.prototype.connect,
    ];
    const callers = held();
    return {
      fn: (n) => [has.call({ 1: 0 }, n), tagOf(n), held().map((member, at) => member === callers[at])],
    };
  },
  'channels go by name': () => {
    const [plain, tracing] = [channel('shop:sale'), tracingChannel('shop:order')];
    plain.subscribe(() => {});
    return {
      fn: (n) => [
        plain === channel('shop:sale'),
        tracing.end === channel('tracing:shop:order:end'),
        tracing.traceSync(() => n),
      ],
    };
  },
  'promisify and callbackify': () => {
    const [zip, run, wait] = [promisify(gzip), promisify(execFile), promisify(setTimeout)];
    const back = callbackify(async (n) => n + 1);
    return {
      fn: async (n) => [
        await zip(`${n}`),
        (await run('echo', [`${n}`])).stdout,
        await wait(1, n),
        await promisify(back)(n),
      ],
    };
  },
  'globals that the caller set': () => {
    Object.assign(globalThis, { shopName: 'north', shopLimits: { most: 2 } });
    return { fn: (n) => [shopName, globalThis.shopLimits.most > n, typeof missing] };
  },
  'a global that holds a function which Node made': () => {
    globalThis.runProgram = promisify(execFile);
    globalThis.listFolder = promisify(fs.readdir);
    return { fn: async (n) => [(await runProgram('echo', [`${n}`])).stdout, await listFolder('/usr')] };
  },
  'a method that the caller added to a built-in': () => {
    Object.defineProperty(Array.prototype, 'total', {
      configurable: true,
      value() {
        return this.reduce((a, b) => a + b);
      },
    });
    return { fn: (n) => [n, n].total() };
  },
  'stubs of built-ins': () => {
    const [{ hostname }, { now }, { info }] = [os, Date, console];
    os.hostname = () => `not ${hostname()}`;
    Date.now = () => 5;
    console.info = (text) => `muted ${text}`;
    return {
      fn: (n) => [os.hostname(), Date.now(), console.info(n), now() > 5],
      after: () => Object.assign(os, { hostname }) && Object.assign(Date, { now }) && Object.assign(console, { info }),
    };
  },
  'a stub is gone from the next call': () => ({ fn: () => [os.hostname(), Date.now() > 5] }),
  'a redefined platform': () => {
    const real = Object.getOwnPropertyDescriptor(process, 'platform');
    const loop = () => process.platform;
    Object.defineProperty(process, 'platform', { value: 'sunos' });
    return { fn: loop, after: () => Object.defineProperty(process, 'platform', real) };
  },
  'a stub that cannot cross is told of': () => {
    const [{ uptime }, socket] = [os, new net.Socket()];
    os.uptime = () => socket.bytesRead;
    return { fn: () => typeof os.uptime(), warns: /`os.uptime`.*setup/s, after: () => Object.assign(os, { uptime }) };
  },
  'a replaced fetch': () => {
    globalThis.fetch = async (url) => `mock ${url}`;
    return { fn: (n) => fetch(`/${n}`) };
  },
  'promises that settle later': () => {
    const [later, broken] = [sleep(50, { rate: 3 }), sleep(50).then(() => Promise.reject(new RangeError('no')))];
    return {
      items: [{ own: sleep(20, 1) }],
      fn: async (item) => [await item.own, (await later).rate, await broken.catch((error) => error.name)],
    };
  },
  'functions as items': () => ({ items: [() => fib(9), async () => fib(10)], fn: (job) => job() }),
  'functions as results': () => {
    const base = 10;
    return {
      fn: (n) => {
        const made = counter();
        made.set(n);
        return { made, add: (m) => base + n + m + fib(5) };
      },
      view: ({ made, add }) => [made.get(), made.set(9), made.get(), add(1)],
    };
  },
  'a captured function comes back as itself': () => ({ fn: () => fib, view: (fn) => fn === fib }),
  'forkoff inside fn': () => {
    const base = 5;
    return {
      items: [1, 2],
      fn: async (n) => [await forkoff([1, 2], (m) => base + n * fib(m + 3)), new TimeoutError(n, 1)],
      view: ([sums, error]) => [sums, error instanceof TimeoutError],
    };
  },
  'a socket that only a neighbour uses': () => {
    const socket = new net.Socket();
    const step = 2;
    return { fn: (n) => n + step, close: () => socket.destroy() };
  },
  'a socket in a member that is not read': () => {
    const config = { rate: 2, socket: new net.Socket() };
    return { fn: (n) => n * config.rate + shop.settings.currency };
  },
  'a system error': () => ({
    throws: true,
    items: ['/no/such/file'],
    fn: (file) => readFile(file),
    view: (error) => [error.constructor, error.message, { ...error }],
  }),
  'a write to a captured variable warns': () => {
    let total = 0;
    return {
      fn: (n) => {
        total += n;
      },
      warns: /`total`/,
      total: () => total,
    };
  },
  'a push to a captured array warns': () => {
    const state = { rows: [] };
    return {
      fn: (n) => {
        state.rows.push(n);
      },
      warns: /`state.rows`/,
    };
  },
  'the warning can be turned off': () => {
    const rows = [];
    return {
      fn: (n) => {
        rows[n] = n;
      },
      options: { warnings: false },
    };
  },
  "a helper's cache does not warn": () => {
    const cache = new Map();
    const square = (n) => cache.get(n) ?? cache.set(n, n * n).get(n);
    return { fn: (n) => square(n) };
  },
  'refuses a socket': () => {
    const db = { socket: new net.Socket() };
    return { fn: () => db.socket.writable, refuse: ['CAPTURE', '.socket`', 'net.Socket', 'setup'] };
  },
  'refuses a running generator': () => {
    const ids = (function* () {
      yield 1;
    })();
    return { fn: () => ids.next(), refuse: ['CAPTURE', 'Generator'] };
  },
  'refuses eval': () => ({ fn: (n) => eval('n + 1'), refuse: ['CAPTURE', 'eval'] }),
  "refuses a promise's resolve function": () => {
    let done;
    new Promise((resolve) => {
      done = resolve;
    });
    return { fn: () => done(), refuse: ['CAPTURE', 'runtime made'] };
  },
});
