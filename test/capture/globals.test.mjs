// Globals that a package may read: the user's own, and those of the program that runs the script.
import { expect, test } from 'vitest';
import { folder, installed, link, printed, run } from '../support/project.mjs';

const kit = (source) => ({
  'node_modules/kit/package.json': '{"name":"kit","version":"1.0.0"}',
  'node_modules/kit/index.js': source,
});
const SHOW = 'exports.show = () => (typeof shop === "undefined" ? "none" : shop.name);';
const LOOP = `
  const warnings = [];
  process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
  const kit = require('kit');
  require('forkoff').forkoff([1], () => kit.show()).then(async ([shown]) => {
    await new Promise(setImmediate);
    console.log(JSON.stringify({ shown, warnings }));
  });`;
const outcomeOf = (files, args = ['main.cjs']) => printed(run(args, { cwd: link(folder(files)) }));

test.each([
  "globalThis.shop = { name: 'north' };",
  "global['shop'] ??= { name: 'north' };",
  "const all = globalThis; all.shop = { name: 'north' };",
  "shop = { name: 'north' };",
  "const shop = { name: 'north' }; Object.assign(globalThis, { other: {}, shop });",
  "Object.defineProperty(globalThis, 'shop', { value: { name: 'north' }, enumerable: true });",
])('a package gets the global of: %s', async (line) => {
  expect(await outcomeOf({ ...kit(SHOW), 'main.cjs': line + LOOP })).toEqual({ shown: 'north', warnings: [] });
});

test('one that is set under a computed name is told of when the package reads it', async () => {
  const line = "for (const key of ['shop']) globalThis[key] = { name: 'north' };";
  expect((await outcomeOf({ ...kit(SHOW), 'main.cjs': line + LOOP })).warnings).toEqual([
    expect.stringMatching(/^FORKOFF_STUB_LEFT .*`shop`.*setup/s),
  ]);
});

test('one that the package sets itself is no cause for a warning', async () => {
  const files = { ...kit(`globalThis.shop = { name: 'north' }; ${SHOW}`), 'main.cjs': `${LOOP} shop.name;` };
  expect(await outcomeOf(files)).toEqual({ shown: 'north', warnings: [] });
});

test('those of a runner stay behind, though a package has the same words', async () => {
  const files = {
    ...kit("const fs = require('fs'); exports.show = () => /a/.test('a') && typeof fs.stat;"),
    'node_modules/runner/package.json': '{"name":"runner"}',
    'node_modules/runner/cli.js': `
      const state = { get depth() { throw new Error('copied'); }, socket: new (require('net').Socket)() };
      globalThis.test = Object.assign((body) => body(), { state });
      Object.assign(globalThis, { require, fs: { state } });
      require(process.cwd() + '/main.cjs');`,
    'main.cjs': `test(() => { require('kit').show(); ${LOOP} });`,
  };
  expect(await outcomeOf(files, ['node_modules/runner/cli.js'])).toEqual({ shown: 'function', warnings: [] });
});

test('a global `require` is no obstacle', async () => {
  const files = {
    ...kit("exports.show = () => require('os').EOL;"),
    'main.cjs': `globalThis.require = require;${LOOP}`,
  };
  expect(await outcomeOf(files)).toEqual({ shown: '\n', warnings: [] });
});

test('nor are those of `node -e`', async () => {
  const files = kit("module.exports = { show: () => 'module' };");
  expect(await outcomeOf(files, ['-e', LOOP])).toEqual({ shown: 'module', warnings: [] });
});

test.each([
  ['jest', ['jest/bin/jest.js'], 'a.test.js', "const { forkoff } = require('forkoff'), _ = require('lodash');"],
  [
    'vitest',
    ['vitest/vitest.mjs', 'run', '--globals'],
    'a.test.mjs',
    "import { forkoff } from 'forkoff'; import _ from 'lodash';",
  ],
])('under %s, a worker does not get the runner’s globals', async (name, [bin, ...flags], file, imports) => {
  const files = {
    'package.json': JSON.stringify({ jest: { transform: {} } }),
    [file]: `${imports}
      test('go', async () => {
        const look = () => [_.camelCase('a b'), process.getBuiltinModule('vm').runInThisContext('Object.keys(globalThis)').filter((key) => key === 'test')];
        expect(await forkoff([1], look)).toEqual([['aB', []]]);
      }, 50000);`,
  };
  const { stdout, stderr } = await run([installed(bin), ...flags], { cwd: link(folder(files), ['lodash', name]) });
  expect(stdout + stderr).toMatch(/Tests:? +1 passed/);
  expect(stdout + stderr).not.toContain('ForkoffWarning');
});
