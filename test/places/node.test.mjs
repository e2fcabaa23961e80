// What differs between versions of Node, and under its flags.
import { describe, expect, test } from 'vitest';
import { printed, project, run } from '../support/project.mjs';

/** Runs each function of `list` here and in a worker. Gives the pairs of results. */
async function bothWays(head, list, { files, flags = [], packages } = {}) {
  const main = `import { forkoff } from 'forkoff'; ${head}
    const told = (error) => error.code;
    const pairs = [];
    for (const fn of ${list}) pairs.push([await Promise.resolve().then(fn).catch(told), await forkoff([0], fn).then(([value]) => value, told)]);
    console.log(JSON.stringify(pairs));`;
  return printed(run([...flags, 'main.mjs'], { cwd: project({ 'main.mjs': main, ...files }, packages) }));
}
const same = (...values) => values.map((value) => [value, value]);

test('import.meta is as in its own file', async () => {
  const files = {
    'other.mjs': 'export const isMain = () => String(import.meta.main);',
    'node_modules/dual/package.json': '{ "exports": { "import": "./i.mjs", "require": "./r.cjs" } }',
    'node_modules/dual/i.mjs': '',
    'node_modules/only/package.json': '{ "exports": { "import": "./i.mjs" } }',
    'node_modules/only/i.mjs': '',
  };
  const resolving = ['dual', 'only', './absent.js', 'fs', 'absent'].map(
    (name) => `() => import.meta.resolve('${name}')`,
  );
  const list = `[${resolving}, () => String(import.meta.main), isMain, () => Object.keys(import.meta)]`;
  const pairs = await bothWays("import { isMain } from './other.mjs';", list, { files });
  expect(pairs.map(([, there]) => there)).toEqual(pairs.map(([here]) => here));
  expect([pairs[0][1], pairs[4][1]]).toEqual([expect.stringMatching(/dual\/i\.mjs$/), 'ERR_MODULE_NOT_FOUND']);
});

test.runIf(JSON.rawJSON)('raw JSON stays raw, both ways', async () => {
  const head = "const id = JSON.rawJSON('12345678901234567890');";
  expect(await bothWays(head, "[() => JSON.stringify({ id }), () => [JSON.rawJSON('1.5')]]")).toEqual(
    same('{"id":12345678901234567890}', [1.5]),
  );
});

describe.runIf(Number.parseInt(process.versions.node, 10) >= 24)('import source', () => {
  /** A module whose export `f` gives 42. */
  const wasm = Buffer.from('0061736d010000000105016000017f03020100070501016600000a06010400412a0b', 'hex');
  const answer = 'new WebAssembly.Instance(code).exports.f()';

  test("is refused in the user's code, where it cannot be copied", async () => {
    const list = `[() => ${answer}, () => typeof code, async () => typeof (await import.source('./a.wasm')), () => other]`;
    expect(
      await bothWays("import source code from './a.wasm'; const other = 7;", list, { files: { 'a.wasm': wasm } }),
    ).toEqual([
      [42, 'ERR_FORKOFF_CAPTURE'],
      ['object', 'ERR_FORKOFF_CAPTURE'],
      ['object', 'ERR_FORKOFF_CAPTURE'],
      [7, 7],
    ]);
  });

  test('works in a package', async () => {
    const files = {
      'node_modules/deep/package.json': '{ "exports": "./i.mjs" }',
      'node_modules/deep/a.wasm': wasm,
      'node_modules/deep/i.mjs': `import source code from './a.wasm'; export const think = () => ${answer};`,
    };
    expect(await bothWays("import { think } from 'deep';", '[() => think()]', { files })).toEqual(same(42));
  });

  test('hides no assignment or setting of its file', async () => {
    const files = {
      'a.wasm': wasm,
      'state.mjs':
        "import source code from './a.wasm'; let n = 0; export { n as count }; export const bump = () => ++n;",
    };
    const head = `import source code from './a.wasm'; import * as state from './state.mjs'; import { count, bump } from './state.mjs';
      import dayjs from 'dayjs'; import utc from 'dayjs/plugin/utc.js'; dayjs.extend(utc);`;
    const list = '[() => bump() - count, () => bump() - state.count, () => dayjs.utc(0).year()]';
    expect(await bothWays(head, list, { files, packages: ['dayjs'] })).toEqual(same(0, 0, 1970));
  });
});

test('closures, classes, errors and packages cross under --frozen-intrinsics', async () => {
  const head = `import path from 'node:path'; import semver from 'semver'; import { z } from 'zod';
    class Money { #cents = 5; toString() { return String(this.#cents); } }
    const [fee, odd, schema] = [new Money(), { toString: 1, constructor: 2 }, z.string()];
    const shop = { rate: 2, rater() { return () => this.rate; } };`;
  const list = `[() => path.join('a', String(fee)), () => odd, shop.rater(), () => semver.major('3.0.0'), () => schema.safeParse(1).success,
    () => { throw Object.assign(new RangeError('no'), { code: 'NO' }); }]`;
  expect(await bothWays(head, list, { flags: ['--frozen-intrinsics'], packages: ['semver', 'zod'] })).toEqual(
    same('a/5', { toString: 1, constructor: 2 }, 2, 3, false, 'NO'),
  );
});
