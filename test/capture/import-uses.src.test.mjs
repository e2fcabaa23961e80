import { parse } from 'acorn';
import { expect, test } from 'vitest';
import { ImportUses } from '../../src/capture/source/import-uses';

test.each([
  ["import 'kit';", 'bare'],
  ["require('kit');", 'bare'],
  ["import kit from 'kit'; run(/*<*/() => kit.set(1)/*>*/);", 'read'],
  ["import kit from 'kit'; console.log(kit.version);", 'read'],
  ["import { set } from 'kit'; const helper = () => set(1); run(/*<*/() => helper()/*>*/);", 'read'],
  ["import { set } from 'kit'; const helper = () => set(1); helper();", 'touched'],
  ["import { set } from 'kit'; export function helper() { set(1); }", 'touched'],
  ["import kit from 'kit'; kit.version = 2;", 'touched'],
  ["import kit from 'kit'; configure(kit.options);", 'touched'],
  ["const { options: alias } = require('kit'); alias.level = 1;", 'touched'],
  ["(await import('kit')).set(1);", 'touched'],
  ["export * from 'kit';", 'touched'],
])('%s is %s', (source, use) => {
  const uses = new ImportUses(parse(source, { ecmaVersion: 'latest', sourceType: 'module' }));
  const isExempt = (offset) => source.indexOf('/*<*/') < offset && offset < source.indexOf('/*>*/');
  expect(uses.useOf('kit', { isExempt, isPrimitive: (_, path) => path.at(-1) === 'version' })).toBe(use);
});
