import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';
import { forkoff } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/items.mjs';
import { folder, installed, printed, project, run, runScript, start } from '../support/project.mjs';

const SHOP = `
export let sold = 0;
let rate = 1;
export const setRate = (value: number): void => { rate = value; };
export function sell(count: number): void { sold = count; }
export class Money {
  static zero = 0;
  #cents: number;
  constructor(cents: number) { this.#cents = cents; }
  taxed(): Money { return new Money(this.#cents * rate + Money.zero); }
  get cents(): number { return this.#cents; }
}
export function fail(): never {
  throw new RangeError('on line 14');
}`;

const main = (shop) => `
import { join } from 'node:path';
import { forkoff } from 'forkoff';
import _ from 'lodash';
import { Money, fail, sell, setRate, sold } from '${shop}';
export async function go(): Promise<unknown> {
  setRate(2);
  const extra = { label: 'a b' };
  const rows = await forkoff([new Money(1), new Money(2)], async (money: Money) => {
    await null;
    sell(money.cents);
    return { ...extra, money: money.taxed(), sold, path: join('x', _.camelCase(extra.label)) };
  });
  const error = await forkoff([1], () => fail()).catch((thrown: Error) => thrown) as Error;
  return [rows.map((row) => [row.money instanceof Money, row.money.cents, row.sold, row.path]), error instanceof RangeError, /shop\\.\\w+:\\d+/.exec(error.stack ?? '')?.[0]];
}`;
const PRINT = '\ngo().then((value) => console.log(JSON.stringify(value)));';
const ROWS = [
  [true, 2, 1, 'x/aB'],
  [true, 4, 2, 'x/aB'],
];
const app = (type, shop = './shop.js', tail = PRINT) =>
  project({ 'package.json': JSON.stringify({ type }), 'shop.ts': SHOP, 'main.ts': main(shop) + tail }, [
    'lodash',
    'tsx',
    'vitest',
  ]);
const compile = (cwd, ...flags) =>
  run([installed('typescript/bin/tsc'), 'main.ts', '--noCheck', '--esModuleInterop', '--sourceMap', ...flags], { cwd });
const bundle = (cwd, options) =>
  buildSync({
    absWorkingDir: cwd,
    entryPoints: ['main.ts'],
    outfile: 'out.js',
    bundle: true,
    minify: true,
    platform: 'node',
    logLevel: 'silent',
    ...options,
  });

describe('one TypeScript program', () => {
  test.each(['module', 'commonjs'])('runs under tsx, as %s', async (type) => {
    expect(await printed(run([installed('tsx/dist/cli.mjs'), 'main.ts'], { cwd: app(type) }))).toEqual([
      ROWS,
      true,
      'shop.ts:14',
    ]);
  });

  test.each([
    ['commonjs', 'es2015'],
    ['commonjs', 'es2022'],
    ['es2022', 'es2017'],
  ])('runs as tsc output: %s, %s', async (module, target) => {
    const cwd = app(module === 'commonjs' ? module : 'module');
    await compile(cwd, '--module', module, '--target', target);
    expect(await printed(run(['--enable-source-maps', 'main.js'], { cwd }))).toEqual([ROWS, true, 'shop.ts:14']);
  });

  test.runIf(process.features.typescript)("runs with Node's type stripping", async () => {
    expect(await printed(run(['main.ts'], { cwd: app('module', './shop.ts') }))).toEqual([ROWS, true, 'shop.ts:14']);
  });

  test('runs as a minified bundle', async () => {
    const cwd = app('commonjs');
    bundle(cwd, { external: ['forkoff', 'lodash'] });
    expect(await printed(run(['out.js'], { cwd }))).toEqual([ROWS, true, null]);
  });

  test.each([
    ['commonjs', 'cjs'],
    ['module', 'esm'],
  ])('says what to mark external when forkoff is bundled, as %s', async (type, format) => {
    const cwd = app(type);
    bundle(cwd, { format, external: ['lodash'] });
    expect((await run(['out.js'], { cwd })).stderr).toContain('mark `forkoff` as external.\n');
  });

  test('runs under vitest', async () => {
    const cwd = app('module', './shop.js', '');
    // As from node_modules, where a link would have vitest load it as the project's own code.
    const config = 'export default { test: { server: { deps: { external: [/\\/dist\\//] } } } };';
    fs.writeFileSync(path.join(cwd, 'vitest.config.mjs'), config);
    fs.mkdirSync(path.join(cwd, 'test'));
    fs.writeFileSync(
      path.join(cwd, 'test/a.test.mjs'),
      `import { expect, test } from 'vitest'; import { go } from '../main.ts';
      test('go', async () => expect(await go()).toEqual(${JSON.stringify([ROWS, true, 'shop.ts:14'])}));`,
    );
    const { stdout, stderr } = await run([installed('vitest/vitest.mjs'), 'run'], { cwd });
    expect(stdout + stderr).toMatch(/Tests +1 passed/);
  });

  test('runs under jest', async () => {
    const cwd = app('commonjs', './shop.js', '');
    await compile(cwd, '--module', 'commonjs', '--target', 'es2022');
    fs.writeFileSync(
      path.join(cwd, 'a.test.js'),
      `test('go', async () => expect((await require('./main.js').go()).slice(0, 2)).toStrictEqual(${JSON.stringify([ROWS, true])}), 30000);`,
    );
    const config = JSON.stringify({ transformIgnorePatterns: ['/node_modules/', '/dist/'] });
    expect((await run([installed('jest/bin/jest.js'), '--config', config], { cwd })).stderr).toMatch(
      /Tests: +1 passed/,
    );
  });
});

describe('ways to start Node', () => {
  const CODE =
    "const rate = 2; require('forkoff').forkoff([1, 2], (n) => n * rate + require('node:path').sep).then((all) => console.log('got', ...all));";
  const files = { 'a.test.cjs': CODE };

  test.each([
    [['-e', CODE]],
    [['-p', CODE]],
    [['--input-type=commonjs', '--eval', CODE]],
    [['--test', 'a.test.cjs']],
    [['--test', '--experimental-test-coverage', 'a.test.cjs']],
    [['--inspect=127.0.0.1:0', 'a.test.cjs']],
    [['--watch', 'a.test.cjs']],
  ])('node %j', async (args) => {
    const { until, output } = start(args, { cwd: project(files) });
    expect((await until(/got .*|Error.*/))[0]).toBe('got 2/ 4/');
    expect(output.stderr.split('Debugger listening').length).toBeLessThan(3);
  });

  test('the REPL', async () => {
    const input = `let rate = 3; function times(n) { return n * rate; }\nvoid require('forkoff').forkoff([1, 2], (n) => times(n) + path.sep).then((all) => console.log('got', ...all));\n`;
    expect((await start(['-i'], { cwd: project(), input }).until(/got .*|Error.*/))[0]).toBe('got 3/ 6/');
  });

  test('workers write no coverage under the names of user files', async () => {
    const cwd = project(files);
    await run(['a.test.cjs'], { cwd, env: { NODE_V8_COVERAGE: path.join(cwd, 'coverage') } });
    expect(fs.readdirSync(path.join(cwd, 'coverage'))).toHaveLength(1);
  });

  test('sloppy and strict CommonJS each keep their mode', async () => {
    const body = `const frozen = Object.freeze({ a: 1 }); exports.set = () => { try { frozen.a = 2; return 'quiet'; } catch { return 'threw'; } };`;
    const cwd = project({
      'sloppy.cjs': body,
      'strict.cjs': `// A comment first.\n'use strict'; ${body}`,
      'main.cjs': `const { set } = require('./sloppy.cjs'); exports.top = 1;
        require('forkoff').forkoff([1], () => [set(), require('./strict.cjs').set(), 010, this.top, module.exports.top, __filename === module.filename]).then(([all]) => console.log(JSON.stringify(all)));`,
    });
    expect(await printed(run(['main.cjs'], { cwd }))).toEqual(['quiet', 'threw', 8, 1, 1, true]);
  });
});

describe('packages', () => {
  const pack = (at, name, code, more) => ({
    [`${at}/package.json`]: JSON.stringify({ name, version: '1.0.0', ...more }),
    [`${at}/index.js`]: code,
  });

  test('nested, linked and workspace copies are the ones that the caller loaded', async () => {
    const unit = (version) => `exports.version = () => '${version}'; exports.Unit = class Unit {};`;
    const cwd = project({
      ...pack('node_modules/unit', 'unit', unit('top')),
      ...pack('node_modules/outer', 'outer', "exports.inner = require('unit');"),
      ...pack('node_modules/outer/node_modules/unit', 'unit', unit('nested')),
      ...pack('node_modules/.pnpm/linked@1/node_modules/linked', 'linked', unit('linked')),
      ...pack(
        'packages/local',
        'local',
        'let value; exports.set = (given) => { value = given; }; exports.get = () => value;',
      ),
      'main.mjs': `import { forkoff } from 'forkoff'; import { version } from 'unit'; import { inner } from 'outer'; import * as linked from 'linked'; import local from 'local';
        local.set('workspace');
        const [[made, ...all]] = await forkoff([1], () => [new inner.Unit(), version(), inner.version(), linked.version(), local.get()]);
        console.log(JSON.stringify([made instanceof inner.Unit, ...all]));`,
    });
    fs.symlinkSync('.pnpm/linked@1/node_modules/linked', path.join(cwd, 'node_modules/linked'));
    fs.symlinkSync('../packages/local', path.join(cwd, 'node_modules/local'));
    expect(await printed(run(['main.mjs'], { cwd }))).toEqual([true, 'top', 'nested', 'linked', 'workspace']);
  });

  test('an installed tool is own code, and is not run again', async () => {
    const code = `let state = 1; exports.read = () => state; state = 2; console.log('['); require('forkoff').forkoff([1], () => exports.read()).then(([n]) => console.log(n, ']'));`;
    expect(
      await printed(run(['node_modules/tool/index.js'], { cwd: project(pack('node_modules/tool', 'tool', code)) })),
    ).toEqual([2]);
  });

  test('the classes of a { module } function hold in both directions', async () => {
    const files = { 'work.mjs': 'export class Box {}\nexport default (box) => [box instanceof Box, new Box()];' };
    const code = `import { Box } from './work.mjs'; const [[there, made]] = await forkoff([new Box()], { module: fs.realpathSync('work.mjs') }); console.log(JSON.stringify([there, made instanceof Box]));`;
    expect(await printed(runScript(code, { files }))).toEqual([true, true]);
  });

  test('the entry script is refused as a module', async () => {
    const { stderr } = await runScript('await forkoff([1], { module: import.meta.url });');
    expect(stderr).toContain('TypeError: `module` is the entry script');
  });

  test('a missing export is named', async () => {
    const module = path.join(folder({ 'work.mjs': 'export const twice = () => 1;' }), 'work.mjs');
    expect((await failure(forkoff([1], { module, export: 'thrice' }))).message).toMatch(/thrice.*twice/);
  });
});
