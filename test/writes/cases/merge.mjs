import { EventEmitter } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import _ from 'lodash';
import { merged, range, runTable } from './run.mjs';

const rows = () => range(8).map((id) => ({ id, kind: 'abc'[id % 3], tags: [], meta: { size: id / 10 } }));
const square = (n) => n * n;
/** A loop over one captured object, which is then compared. */
const over = (make, loop, more) => () => {
  const shared = make();
  return { fn: loop(shared), state: (items) => [shared, items], ...more?.() };
};
const overRows = (make, loop, tells) => over(make, loop, () => ({ items: rows(), tells }));
const conflict = (make, loop, path) => overRows(make, loop, `ERR_FORKOFF_CONFLICT Item ${path}`);

runTable(merged, {
  'changes to the item': overRows(Object, () => (row) => {
    [row.a, { b: row.b = 2 }] = [1, {}];
    row.tags.push('z', 'y');
    row.tags.sort().unshift(row.tags.length);
    row.meta.size *= 2;
    Object.assign(row.meta, { seen: true });
    Object.defineProperty(row, 'hidden', { value: 1, enumerable: true });
    delete row?.kind;
    return row;
  }),
  'the last write wins': overRows(
    () => ({ last: 0, list: [], map: new Map([['x', 1]]), set: new Set(['a']) }),
    (s) => (row, index) => {
      s.last = index % 2;
      s.list[index] = row.id;
      s.map.set(row.kind, row).delete('x');
      row.id % 2 ? s.set.add(row.kind) : s.set.delete(row.kind);
    },
  ),
  'tallies of every spelling': overRows(
    () => ({ n: 0, big: 0n, sum: 0.1, text: '', by: {}, map: new Map(), more: new Map(), cells: [0, 0] }),
    (s) =>
      ({ kind, meta: { size } }, index) => {
        s.n++, ++s.big, (s.sum -= size), (s.text += kind), s.cells[index % 2]--;
        s.by[kind] = (s.by[kind] || 0) + size;
        s.by[`${kind}2`] = s.by[`${kind}2`] ? s.by[`${kind}2`] + 1 : 1;
        s.by.all ??= 0;
        s.by.all += size;
        s.map.set(kind, (s.map.get(kind) ?? 0) + size);
        const count = s.more.get(kind) ?? 0;
        s.more.set(kind, count + 1);
      },
  ),
  'groups of every spelling': overRows(
    () => ({ a: {}, b: new Map(), c: new Map(), d: {}, e: [] }),
    (s) => (row) => {
      const { kind, id } = row;
      (s.a[kind] ??= new Set()).add(id);
      if (!s.b.has(kind)) s.b.set(kind, { count: 0, first: id, rows: [] });
      s.b.get(kind).count++;
      s.b.get(kind).rows.push(row);
      let list = s.c.get(kind);
      if (!list) s.c.set(kind, (list = []));
      list.push(id);
      s.d[kind] = s.d[kind] || {};
      (s.d[kind][id % 2] ||= []).push(id);
      (s.e[id % 2] ??= []).push(id);
    },
  ),
  'groups and tallies in two branches, or stored afterwards': overRows(
    () => ({ a: {}, b: new Map(), c: new Map(), d: {}, e: new Map() }),
    (s) =>
      ({ kind, id }) => {
        if (s.a[kind]) s.a[kind].push(id);
        else s.a[kind] = [id];
        const found = s.b.get(kind);
        if (!found) s.b.set(kind, new Set([id]));
        else found.add(id);
        const list = s.c.get(kind) ?? [];
        list.push(id);
        s.c.set(kind, list);
        kind in s.d ? s.d[kind]++ : (s.d[kind] = 1);
        if (s.e.has(kind)) s.e.set(kind, s.e.get(kind) + id / 10);
        else s.e.set(kind, id / 10);
      },
  ),
  'groups that a memo hands out': () => {
    class Sum {
      #total = 0;
      constructor(kind) {
        this.kind = kind;
      }
      record(n) {
        this.#total += n;
      }
      get total() {
        return this.#total;
      }
    }
    const sums = new Map();
    const sumFor = (kind) => {
      if (!sums.has(kind)) sums.set(kind, new Sum(kind));
      return sums.get(kind);
    };
    return {
      items: rows(),
      fn: (row) => sumFor(row.kind).record(row.id),
      state: () => [...sums].map(([kind, { total }]) => [kind, total]),
    };
  },
  'a push or a tally that is returned': over(
    () => ({ rows: [], n: 0 }),
    (s) => (n) => (n % 2 ? s.rows.push(n) : s.n++),
  ),
  'pushes in callbacks and helpers': overRows(
    () => [],
    (all) => {
      const add = (value) => all.push(value);
      return async (row) => {
        add(row.id);
        [1, 2].forEach((n) => all.push(n));
        await Promise.all([3, 4].map(async (n) => all.push(await square(n))));
        await sleep(row.id % 3).then(() => add('late'));
        all.push.apply(all, [5]);
      };
    },
  ),
  'listeners and subclasses': () => {
    class Lists extends Map {
      add(key, value) {
        if (!this.has(key)) super.set(key, []);
        this.get(key).push(value);
      }
    }
    const [heard, keys] = [[], new Set()];
    const lists = new (class extends Map {
      set(key, value) {
        return super.set(key, value * 2);
      }
    })();
    const groups = new Lists([
      ['a', []],
      ['b', []],
      ['c', []],
    ]);
    const events = new EventEmitter().on('row', (row) => heard.push(row));
    const fn = (row) =>
      void (events.emit('row', row),
      lists.set(row.id, 1),
      groups.add(row.kind, row.id),
      [row.kind].forEach(keys.add, keys));
    return {
      items: rows(),
      fn,
      state: (items) => [heard.map((row) => items.indexOf(row)), [...lists], [...groups], keys],
    };
  },
  'this, with a member that cannot cross': () => {
    class Site {
      server = new net.Socket();
      built = 0;
      static #all = 0;
      set last(n) {
        this.latest = n;
      }
      job() {
        return (n) => void (this.built++, (this.last = n), Site.count());
      }
      static count() {
        Site.#all += 1;
      }
      static get all() {
        return Site.#all;
      }
    }
    const site = new Site();
    return { fn: site.job(), state: () => [site.built, site.latest, Site.all] };
  },
  'typed arrays, views and buffers': over(
    () => ({
      out: new Float64Array(48),
      bins: new Uint16Array(3),
      bytes: Buffer.alloc(96),
      view: new DataView(new ArrayBuffer(48)),
    }),
    (s) => (n) => {
      const row = s.out.subarray(n * 4, n * 4 + 4);
      row[0] = n / 3;
      row.set([row[0] + 1, 2], 1);
      s.out[n * 4 + 3] += row[1];
      s.bins[n % 3]++;
      s.bytes.writeUInt16BE(n, n * 8);
      s.bytes.fill(n, n * 8 + 2, n * 8 + 4);
      Buffer.from([n, n]).copy(s.bytes, n * 8 + 4);
      s.view.setInt32(n * 4, -n);
    },
  ),
  'items that are buffers and dates': () => ({
    items: [Buffer.from('ab'), new Date(0), new URL('http://a.test/x')],
    fn: (item) =>
      void (item instanceof Date
        ? item.setFullYear(2000)
        : item instanceof URL
          ? (item.pathname = '/y')
          : item.reverse()),
    state: (items) => items,
  }),
  'a package that changes the item': overRows(Object, () => (row) => void _.merge(row, { meta: { extra: [row.id] } })),
  'one new object in two places': () => {
    const [list, byId] = [[], new WeakMap()];
    const fn = (row) => {
      const page = { row };
      list.push(page);
      byId.set(row, page);
      page.late = true;
    };
    return {
      items: rows(),
      fn,
      state: (items) => items.map((row, at) => [byId.get(row) === list[at], list[at].row === row, list[at].late]),
    };
  },
  'scratch space that each item fills first': over(
    () => ({ at: 0, stack: [], sums: new Float64Array(2), seen: new Set() }),
    (s) => (n) => {
      (s.at = n), (s.stack.length = 0), s.seen.clear(), s.sums.fill(0);
      s.stack.push(s.at), s.seen.add(n), (s.sums[0] += n);
      return [s.stack[0], s.seen.size, s.sums[0]];
    },
  ),
  'memos and lazy values stay in the worker': () => {
    const [cache, out] = [new Map(), []];
    let table;
    const load = (n) => {
      if (!cache.has(n)) cache.set(n, sleep(1, { n }));
      return cache.get(n);
    };
    return { fn: async (n) => void out.push((await load(n % 2)).n + (table ??= range(3))[2]), state: () => out };
  },
  'all kinds of syntax still mean the same': overRows(
    () => ({ none: null, deep: { list: [1, [2, 3]], twice: (n) => n * 2 }, out: [] }),
    (s) =>
      ({ id, meta: { size } = {}, ...rest }, index = id, ...more) => {
        let touched = 0;
        const pairs = [];
        for (const [key, { size: each }] of Object.entries({ rest: rest.meta ?? { size } }))
          pairs.push(`${key}${each}`);
        for (const key in s.deep) if (key in s.deep) continue;
        class Local extends Map {
          static made = s.deep.list.length;
          #n = s.deep.list[0];
          #twice() {
            return this.#n++ * 2;
          }
          *[Symbol.iterator]() {
            yield* [this.#twice(), this.#twice?.(), #n in this];
          }
        }
        s.out.push([s.none?.a.b(touched++), s.deep?.twice(2), s.deep.none?.(touched++), s.deep.twice?.(3), touched]);
        s.out.push([
          (0, s.deep).list[1][0],
          new s.deep.list.constructor(1).length,
          String.raw`\a${id}`,
          typeof missing,
        ]);
        return [
          index,
          more.length,
          pairs,
          [...new Local()],
          Local.made,
          Math.max(...s.deep.list[1]),
          (() => ({ id }))(),
          (5).toFixed(1),
        ];
      },
  ),

  'conflict: a set of what was seen': conflict(
    () => new Set(),
    (seen) => (row) => !seen.has(row.kind) && !!seen.add(row.kind),
    '3 reads `seen.has("a")`, which item 0',
  ),
  'conflict: a counter': conflict(
    () => ({ next: 1 }),
    (ids) => (row) => void (row.n = ids.next++),
    '1 reads `ids.next`, which item 0',
  ),
  'conflict: a counter behind helpers': conflict(
    () => ({ next: 1 }),
    (ids) => {
      const take = async () => (await sleep(1), ids.next++);
      return async (row) => `${row.kind}${await take()}`;
    },
    '1 reads `ids.next`',
  ),
  'conflict: a counter in a callback': conflict(
    () => ({ n: 1 }),
    (ids) => (row) => row.kind.replace(/./, () => ids.n++),
    '1 reads `ids.n`',
  ),
  'conflict: a running best': conflict(
    () => ({ best: -1 }),
    (s) => (row) => void (s.best = Math.max(s.best, row.id)),
    '1 reads `s.best`',
  ),
  'conflict: the length of a collector': conflict(
    () => [],
    (all) => (row) => (all.push(row), all.length),
    '1 reads `all.length`',
  ),
  'conflict: the size of a group': conflict(
    () => ({}),
    (by) => (row) => ((by[row.kind] ??= []).push(1), by[row.kind].length),
    '3 reads `by.a',
  ),
  'conflict: a group that is returned': conflict(
    () => ({}),
    (by) => (row) => ((by[row.kind] ??= []).push(1), by[row.kind]),
    '3 reads `by.a`',
  ),
  'conflict: a package that reads': conflict(
    () => ({ by: { n: 0 } }),
    (s) => () => (s.by.n++, JSON.stringify({ s })),
    '1 reads `s.by.n`',
  ),
  'conflict: a neighbour’s element': conflict(
    () => new Int8Array(9),
    (sums) =>
      ({ id }) =>
        void (sums[id + 1] = sums[id] + 1),
    '1 reads `sums`',
  ),
  'conflict: a group that is not always stored': conflict(
    () => new Map(),
    (by) =>
      ({ kind, id }) => {
        const list = by.get(kind) ?? [];
        list.push(id);
        if (id < 2) by.set(kind, list);
      },
    '3 reads `by.get("a")`',
  ),
  'conflict: destructuring': conflict(
    () => ({ n: 0 }),
    (s) => () => (s.n++, (({ n }) => n)(s)),
    '1 reads `s.n`',
  ),
  'conflict: work done only on a miss': conflict(
    () => ({ cache: {}, misses: 0 }),
    (s) => {
      const load = (kind) => (s.misses++, kind.repeat(2));
      return ({ kind }) => (s.cache[kind] ??= load(kind));
    },
    '3 reads `s.cache.a`',
  ),
  'a variable that is named as a global': over(
    () => ({ done: [], count: 0 }),
    (process) => (n) => {
      process.done.push(n);
      process.count++;
    },
  ),
  'refused: a write that nothing can log': () => {
    const lines = [];
    const log = lines.push.bind(lines);
    return { fn: (n) => void log(n), tells: 'ERR_FORKOFF_CONFLICT `log` was changed' };
  },
  'refused: the environment': () => ({
    fn: (n) => void (process.env.LAST_ITEM = n),
    tells: 'ERR_FORKOFF_CONFLICT fn changes `process.env.LAST_ITEM`',
  }),
  'outer variables': () => {
    let [total, hasFailed, last, untouched] = [0, false, undefined, 'as it was'];
    const fn = (n) => {
      total += n / 10;
      if (n === 5) hasFailed = true;
      if (n < 0) untouched = n;
      last = { n };
    };
    return { fn, state: () => [total, hasFailed, last, untouched] };
  },
  'conflict: an outer variable that numbers the items': () => {
    let next = 0;
    return { fn: () => `id-${next++}`, tells: 'ERR_FORKOFF_CONFLICT Item 1 reads `next`' };
  },
  'a place that is set before it is read, or put back': over(
    () => ({ current: 0, depth: 0 }),
    (s) => (n) => {
      s.current = n;
      s.depth++;
      const seen = [s.current, s.depth];
      s.depth--;
      return seen;
    },
  ),
  'a table that is filled on first use': over(Object, (manifest) => (n) => (manifest[n % 3] ??= `hash ${n % 3}`)),
  'a helper that is made on first use': () => {
    let pattern;
    const fn = (n) => {
      if (!pattern) pattern = new RegExp(['^', '1'].join(''));
      return pattern.test(n);
    };
    return { fn };
  },
  'conflict: a header that is written on first use': over(
    () => ({ lines: [], hasHeader: false }),
    (s) => (n) => {
      if (!s.hasHeader) {
        s.lines.push('header');
        s.hasHeader = true;
      }
      s.lines.push(n);
    },
    () => ({ tells: 'ERR_FORKOFF_CONFLICT Item 1 reads `s.hasHeader`' }),
  ),
  'an empty buffer': over(
    () => ({ empty: Buffer.alloc(0), sizes: [] }),
    (s) => (n) => void s.sizes.push(Buffer.concat([s.empty, Buffer.alloc(n)]).length),
  ),
  'refused: a value that cannot come back': overRows(
    () => [],
    (all) => () => void all.push(new net.Socket()),
    'ERR_FORKOFF_TRANSFER The write of item 0',
  ),
  'refused: with a checkpoint': () => ({
    fn: square,
    options: { checkpoint: 'never-made' },
    tells: 'ERR_FORKOFF_OPTION',
  }),
});
