// An item from a lazy source is what it was when it was yielded.
import { expect, test } from 'vitest';
import { printed, runScript } from '../support/project.mjs';

const ALL = Array.from({ length: 100 }, (_, n) => n);

test.each([
  ['one buffer', 'Buffer.alloc(100_000)', 'one.fill(n)', 'item[99_999]'],
  ['views of one buffer', 'Buffer.alloc(64)', 'one.fill(n).subarray(1)', 'item[0]'],
  ['one row', '{}', '(delete one[n - 1], Object.assign(one, { [n]: true }))', 'Number(Object.keys(item).join())'],
  ['new rows around one list', '[]', '(one.push(n), { one })', 'item.one.length - 1'],
  ['one map', 'new Map()', '(one.clear(), one.set(n, n))', '[...item.keys()][0]'],
])('%s', async (_, start, next, read) => {
  const script = `const one = ${start};
    function* items() { for (let n = 0; n < 100; n++) yield ${next}; }
    async function* slowly() { if (Array.isArray(one)) one.length = 0; else if (one[99] === true) delete one[99]; yield* items(); }
    const fn = (item) => ${read};
    const keys = [];
    const key = (item) => keys.push(fn(item));
    console.log(JSON.stringify([await forkoff(items(), fn), await forkoff(slowly(), fn, { key }), keys]));`;
  expect(await printed(runScript(script))).toEqual([ALL, ALL, ALL]);
});

test('a retry gets the item as it was, and the source keeps its own state', async () => {
  const script = `const row = { n: 0 };
    function* items() { while (row.n < 50) yield (row.n++, row); }
    const fn = ({ n }) => { if (n === 3 && !fs.existsSync('tried')) throw fs.writeFileSync('tried', ''); return n; };
    console.log(JSON.stringify([await forkoff(items(), fn, { retries: 1 }), row.n]));`;
  expect(await printed(runScript(script))).toEqual([ALL.slice(1, 51), 50]);
});
