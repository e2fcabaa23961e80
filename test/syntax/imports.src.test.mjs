import { expect, test } from 'vitest';
import { Imports } from '../../src/syntax/imports';
import { parseScript } from '../../src/syntax/parse';

const FORKOFF = "import { forkoff, Pool } from 'forkoff';";

/** The functions for workers are those that have the parameter `item`. */
function usesIn(source) {
  const imports = new Imports(parseScript(FORKOFF + source, true));
  const question = {
    isForWorkers: (fn) => fn.params[0]?.name === 'item',
    isPrimitive: (members) => members.at(-1) === 'version',
  };
  return imports.loads
    .filter(({ specifier }) => specifier !== 'forkoff')
    .map((load) => `${load.specifier} ${imports.useOf(load, question)}`);
}

test.each([
  ["import 'kit';", 'bare'],
  ["require('kit');", 'bare'],
  ["import kit from 'kit'; forkoff([], (item) => kit.set(1));", 'read'],
  ["import kit from 'kit'; const fn = (item) => kit.set(1); const pool = new Pool(); pool.run(fn);", 'read'],
  ["import kit from 'kit'; forkoff([], work, { setup: (item) => kit.set(1) });", 'read'],
  ["import kit from 'kit'; console.log(kit.version);", 'read'],
  ["import kit from 'kit'; function other(kit) { kit.set(1); } other();", 'read'],
  ["import { set } from 'kit'; const helper = () => set(1); forkoff([], (item) => helper());", 'read'],
  ["import { set } from 'kit'; const helper = () => set(1); helper();", 'touched'],
  ["import { set } from 'kit'; export function helper() { set(1); }", 'touched'],
  ["import { set } from 'kit'; const fn = (item) => set(1); fn(0); forkoff([], fn);", 'touched'],
  ["import { set } from 'kit'; export const fn = (item) => set(1);", 'touched'],
  ["import { set } from 'kit'; [0].map((item) => set(1));", 'touched'],
  ["import kit from 'kit'; kit.version = 2;", 'touched'],
  ["import kit from 'kit'; configure(kit.options);", 'touched'],
  ["import kit from 'kit'; export { kit };", 'touched'],
  ["const { options: alias } = require('kit'); alias.level = 1;", 'touched'],
  ["const load = module.createRequire(url); load('kit').set(1);", 'touched'],
  ["(await import('kit')).set(1);", 'touched'],
  ["export * from 'kit';", 'touched'],
])('%s is %s', (source, use) => expect(usesIn(source)).toEqual([`kit ${use}`]));

test.each([
  'require(name).set(1);',
  'require(name);',
  'const kit = await import(name); kit.set(1);',
  "['kit'].map(require);",
  'const load = require;',
  'Object.values(require.cache);',
])('%s may change any module', (source) => expect(usesIn(source)).toEqual(['undefined touched']));

test.each(["// require('kit').set(1)", "log('kit');", "require.resolve('kit'); typeof require;"])(
  '%s loads nothing',
  (source) => expect(usesIn(source)).toEqual([]),
);
