import { EventEmitter } from 'node:events';
import { chdir } from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';
import Ajv from 'ajv';
import Handlebars from 'handlebars';
import _ from 'lodash';
import { LRUCache } from 'lru-cache';
import MarkdownIt from 'markdown-it';
import pLimit from 'p-limit';
import { local, range, runTable } from './run.mjs';

const rows = () => range(4).map((id) => ({ id, kind: 'ab'[id % 2], tags: [] }));
const square = (n) => n * n;

runTable(local, {
  'one write in 5,000 items': () => {
    const report = { odd: [] };
    return { items: range(5000), fn: (n) => void (n === 4321 && report.odd.push(n)), tells: '`report.odd`' };
  },
  'one write among much that is captured': () => {
    const table = range(50_000).map((id) => ({ id }));
    const mark = (row) => (row.seen = true);
    return { items: range(3000), fn: (n) => n === 2999 && mark(table[7]), tells: '`table[7].seen`' };
  },
  'through a parameter': () => {
    const stats = { n: 0 };
    const bump = (target, key) => target[key]++;
    return { fn: () => void bump(stats, 'n'), tells: '`stats.n`' };
  },
  'a private field': () => {
    const ids = new (class {
      #next = 1;
      take() {
        return this.#next++;
      }
    })();
    return { fn: () => ids.take(), tells: '`ids.#next`' };
  },
  'this of a method': () => {
    const site = {
      pages: new Map(),
      job() {
        return (n) => void this.pages.set(n, n);
      },
    };
    return { fn: site.job(), tells: '`this.pages`' };
  },
  'a listener': () => {
    const heard = [];
    const events = new EventEmitter().on('done', (n) => heard.push(n));
    return { fn: (n) => events.emit('done', n), tells: '`heard`' };
  },
  'a bound method': () => {
    const lines = [];
    const log = lines.push.bind(lines);
    return { fn: (n) => void log(n), tells: '`log`' };
  },
  'a borrowed method': () => {
    const all = [];
    return { fn: (n) => void Array.prototype.push.apply(all, [n, n]), tells: '`all`' };
  },
  'a seeded generator': () => {
    const random = (
      (seed) => () =>
        (seed = (seed * 48271) % 2147483647)
    )(42);
    return { fn: () => random(), tells: '`seed` (in random, local.mjs:' };
  },
  'a package that writes to the caller’s object': () => {
    const manifest = {};
    return { fn: (n) => void _.set(manifest, ['pages', n], n), tells: '`manifest.pages`' };
  },
  'a typed array, through a view': () => {
    const pixels = new Uint8Array(64);
    return { fn: (n) => void pixels.subarray(n).fill(9), tells: '`pixels`' };
  },
  'a global': () => {
    globalThis.hits = { n: 0 };
    return { fn: () => void globalThis.hits.n++, tells: '`hits.n`' };
  },
  'a proxy': () => {
    const store = new Proxy({ n: 0 }, {});
    return { fn: () => void store.n++, tells: '`store.n`' };
  },
  'the third argument': () => ({ fn: (n, at, all) => void (all[at] = -n), tells: '`items`' }),
  'a date': () => {
    const day = new Date(0);
    return { fn: (n) => void day.setDate(n + 2), tells: '`day`' };
  },
  'a weak map keyed by items': () => {
    const sizes = new WeakMap();
    return { items: rows(), fn: (row) => void sizes.set(row, row.id), tells: '`sizes`' };
  },
  'an item': () => ({ items: rows(), fn: (row) => void (row.done = true), tells: '`row.done`' }),
  'a part of an item, with a copy returned': () => ({
    items: rows(),
    fn: (row) => (Object.assign(row, { done: square(2) }), { ...row }),
    tells: '`row.done`',
  }),
  'an item, by a method that only it brings': () => {
    class Task {
      finish() {
        this.isDone = true;
      }
    }
    return { items: [new Task()], fn: (task) => task.finish(), tells: '`task.isDone`' };
  },
  'items that are closures': () => {
    const done = [];
    return { items: [() => void done.push(1)], fn: (task) => task(), tells: '`done`' };
  },
  groups: () => {
    const by = {};
    return { items: rows(), fn: (row) => void (by[row.kind] ??= []).push(row.id), tells: '`by.' };
  },
  'groups that a memo hands out': () => {
    class Sum {
      total = 0;
      constructor(kind) {
        this.kind = kind;
      }
      record(n) {
        this.total += n;
      }
    }
    const sums = new Map();
    const sumFor = (kind) => {
      if (!sums.has(kind)) sums.set(kind, new Sum(kind));
      return sums.get(kind);
    };
    return { items: rows(), fn: (row) => sumFor(row.kind).record(1), tells: '`sums`' };
  },
  'a set of what was seen': () => {
    const seen = new Set();
    return { fn: (n) => !seen.has(n % 2) && Boolean(seen.add(n % 2)), tells: '`seen`' };
  },
  'ids by order of arrival': () => {
    const ids = new Map();
    const idOf = (key) => {
      if (!ids.has(key)) ids.set(key, ids.size);
      return ids.get(key);
    };
    return { fn: (n) => idOf(n % 3), tells: '`ids`' };
  },
  'the first of each kind': () => {
    const first = {};
    return { items: rows(), fn: (row) => (first[row.kind] ??= row.id), tells: '`first.' };
  },
  'a running best': () => {
    const best = new Map();
    const fn = (row) => {
      const [score, held] = [square(row.id), 0];
      const record = best.get(row.kind);
      if (!record || score > record.score) best.set(row.kind, { score });
      return (record?.score ?? 0) + held;
    };
    return { items: rows(), fn, tells: '`best`' };
  },
  'a flag': () => {
    let hasFailed = false;
    const fail = () => {
      if (!hasFailed) hasFailed = true;
    };
    return { fn: () => fail(), tells: '`hasFailed`' };
  },
  'a limiter': () => {
    const limit = pLimit(2);
    return { fn: (n) => limit(() => sleep(1, n)), tells: 'FORKOFF_LIMITER_COPIED fn uses `limit`' };
  },
  'a semaphore of the user’s own': () => {
    const gate = new (class {
      free = 2;
      line = [];
      async acquire() {
        if (this.free <= 0) await new Promise((resolve) => this.line.push(resolve));
        this.free--;
      }
      release() {
        this.free++;
        this.line.shift()?.();
      }
    })();
    return { fn: async () => (await gate.acquire(), gate.release()), tells: 'FORKOFF_LIMITER_COPIED fn uses `gate`' };
  },

  'quiet: a limiter with one worker': () => {
    const limit = pLimit(2);
    return { fn: (n) => limit(() => sleep(1, n)), options: { processes: 1 } };
  },
  'quiet: a returned item, captured too': () => {
    const items = rows();
    return { items, fn: (row) => (row.tags.push(items.length), { row }) };
  },
  'quiet: what fn has made itself': () => {
    const table = [3, 1, 2];
    const swap = (list, a, b) => ([list[a], list[b]] = [list[b], list[a]]);
    return { fn: (n) => swap([...table, n], 0, 3) };
  },
  'quiet: a write that is undone': () => {
    const state = { depth: 0, path: [] };
    const fn = async (n) => {
      state.depth++, state.path.push(n);
      await sleep(1);
      state.depth--, state.path.pop();
    };
    return { fn, options: { concurrency: 4 } };
  },
  'quiet: memos of every shape, beside a helper that writes': () => {
    const [a, b, c, d, e, f, g] = [new Map(), {}, new Map(), [], new Map(), {}, new Map()];
    const store = (target, key, value) => (target[key] = value);
    const viaGet = (n) => {
      let value = a.get(n);
      if (value === undefined) a.set(n, (value = square(n)));
      return value;
    };
    const fib = (n) => (n < 2 ? n : b[n] || (b[n] = fib(n - 1) + fib(n - 2)));
    const early = (n) => {
      if (c.has(n)) return c.get(n);
      if (c.size > 3) c.clear();
      const made = { digits: [] };
      c.set(n, made);
      made.digits.push(...String(n));
      return made;
    };
    const steps = (n) => {
      if (d[n] !== undefined) return d[n];
      let count = 0;
      for (let at = n; at > 0; at >>= 1) count++;
      return (d[n] = count);
    };
    const nested = (x, y) => {
      if (!e.has(x)) e.set(x, new Map());
      const inner = e.get(x);
      if (!inner.has(y)) inner.set(y, x * y);
      return inner.get(y);
    };
    const later = async (n) => {
      if (!(n in f)) f[n] = sleep(1, n);
      return f[n];
    };
    const fresh = (n, stamp) => {
      const hit = g.get(n);
      if (hit && hit.stamp === stamp) return hit.value;
      const value = square(n);
      g.set(n, { stamp: String(stamp), value });
      return value;
    };
    return {
      fn: async (n) => [
        viaGet(n),
        fib(n),
        early(n),
        steps(n),
        nested(n % 2, n),
        await later(n),
        fresh(n, 1),
        store({}, n, n),
      ],
    };
  },
  'quiet: a memoizing wrapper': () => {
    const memoize =
      (work, cache = new Map()) =>
      (...args) => {
        const key = JSON.stringify(args);
        if (!cache.has(key)) cache.set(key, work(...args));
        return cache.get(key);
      };
    const slow = memoize(square);
    return { fn: (n) => slow(n) };
  },
  'quiet: lazy values': () => {
    let [crc, isReady] = [undefined, false];
    const [logs, primes] = [new Uint8Array(8), []];
    const shape = new (class {
      #area;
      get area() {
        return (this.#area ??= square(3));
      }
    })();
    function setUp() {
      for (let at = 0; at < 8; at++) logs[at] = at * 2;
    }
    const fn = (n) => {
      if (!crc) {
        crc = new Int32Array(16);
        for (let at = 0; at < 16; at++) crc[at] = at ^ 5;
      }
      if (!isReady) {
        setUp();
        isReady = true;
      }
      if (primes.length === 0) primes.push(2, 3, 5);
      return crc[n] + logs[n % 8] + primes[n % 3] + shape.area;
    };
    return { fn };
  },
  'quiet: a cache of the user’s own class': () => {
    const cache = new (class {
      entries = new Map();
      hits = 0;
      get(key) {
        this.hits++;
        return this.entries.get(key);
      }
      set(key, value) {
        this.entries.set(key, value);
      }
    })();
    const cached = (n) => {
      const value = cache.get(n) ?? square(n);
      cache.set(n, value);
      return value;
    };
    return { fn: (n) => cached(n % 3) };
  },
  'quiet: a getter that replaces itself': () => {
    const lazy = {
      get table() {
        return Object.defineProperty(this, 'table', { value: range(12) }).table;
      },
    };
    return { fn: (n) => lazy.table[n] };
  },
  'the environment': () => ({ fn: (n) => void (process.env.LAST_ITEM = n), tells: '`process.env.LAST_ITEM`' }),
  'the environment, by a helper, in one item of 5,000': () => {
    const set = (name, value) => (process.env[name] = value);
    return { items: range(5000), fn: (n) => n === 4321 && set('FOUND', n), tells: '`process.env.FOUND`' };
  },
  'the environment, through an alias': () => {
    const { env } = process;
    return { fn: () => void Object.assign(env, { MODE: 'fast' }), tells: '`process.env.MODE`' };
  },
  'the environment, by delete': () => {
    const tool = { env: process.env };
    return { fn: () => delete tool.env.PATH, tells: '`process.env.PATH`' };
  },
  'the folder': () => ({ fn: () => process.chdir('..'), tells: '`process.cwd()`' }),
  'the folder, by an imported name': () => ({ fn: () => chdir('..'), tells: '`process.cwd()`' }),
  'quiet: an environment and a folder that are put back': () => ({
    fn: async (n) => {
      const home = process.cwd();
      process.env.ITEM = n;
      process.chdir('..');
      try {
        return await sleep(1, [process.env.ITEM, process.cwd()]);
      } finally {
        delete process.env.ITEM;
        process.chdir(home);
      }
    },
  }),
  'quiet: an environment that setup sets, or that is copied for a program': () => ({
    fn: (n) => {
      const env = { ...process.env };
      env.ITEM = n;
      return env.ITEM;
    },
    options: { setup: () => void (process.env.ITEM = 'none') },
  }),
  'a variable that is named as a global': () => {
    const performance = { slow: [] };
    return { fn: (n) => void performance.slow.push(n), tells: '`performance.slow`' };
  },
  'a part that returned items share': () => {
    const stats = { n: 0 };
    const items = rows().map((row) => ({ ...row, stats }));
    return { items, fn: (row) => (row.stats.n++, row), tells: '`row.stats.n`, in an object that several items share' };
  },
  'a part that some of 5,000 returned items share': () => {
    const authors = range(500).map(() => ({ posts: [] }));
    const items = range(5000).map((id) => ({ id, author: authors[id % 500] }));
    return { items, fn: (post) => (post.author.posts.push(post.id), post), tells: '`post.author.posts`' };
  },
  'a part that returned items share, when the items are captured too': () => {
    const stats = { n: 0 };
    const items = rows().map((row) => ({ ...row, stats }));
    const fn = async (row) => (await sleep(20), (row.stats.n += items.length), row);
    return { items, fn, options: { isolate: true }, tells: 'stats.n`' };
  },
  'quiet: a returned item’s own part, beside one that is shared and read': () => {
    const site = { name: 'docs' };
    const items = range(500).map((id) => ({ id, site, meta: {} }));
    return { items, fn: (page) => ((page.meta.title = `${page.site.name} ${page.id}`), page) };
  },
  'quiet: a returned item’s own part, when the items are captured too': () => {
    const items = rows();
    return { items, fn: (row) => (row.tags.push(items.length), row) };
  },
  'quiet: a returned item that is listed many times': () => ({
    items: Array(12).fill({ done: false }),
    fn: (row) => ((row.done = true), row),
  }),
  'quiet: a memo in a part that returned items share': () => {
    const font = { widths: new Map() };
    const widthOf = ({ widths }, n) => {
      if (!widths.has(n)) widths.set(n, square(n));
      return widths.get(n);
    };
    const items = range(12).map((id) => ({ id, font }));
    const fn = (row) => ((row.width = widthOf(row.font, row.id)), row);
    return { items, fn, view: (results) => results.map(({ width }) => width) };
  },
  'quiet: lastIndex': () => {
    const word = /\w+/g;
    return { fn: (n) => ((word.lastIndex = 0), word.exec(`a${n} b`)[0]) };
  },
  'quiet: what packages do to their own objects, and to options': () => {
    const [md, lru, options] = [new MarkdownIt(), new LRUCache({ max: 5 }), { noEscape: true }];
    const validate = new Ajv().compile({ type: 'string' });
    return {
      fn: (n) => [md.render(`*${n}*`), lru.set(n, n).get(n), validate(n), Handlebars.compile('{{n}}', options)({ n })],
    };
  },
  'quiet: what teardown takes away': () => {
    const batch = [];
    return { fn: (n) => void batch.push(n), options: { teardown: () => batch.length } };
  },
});
