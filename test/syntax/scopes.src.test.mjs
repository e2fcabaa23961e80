import { expect, test } from 'vitest';
import { nodesIn } from '../../src/syntax/nodes';
import { parseScript } from '../../src/syntax/parse';
import { Scopes } from '../../src/syntax/scopes';

// Each digit after an `x` says which variable it is; 0 stands for a free one.
test.each([
  'let x1; { let x2; x2; } x1;',
  'x1; { var x1; }',
  'function f(x1 = x1) { return x1; } x0;',
  'try {} catch (x1) { x1; } x0;',
  'for (const x1 of list) x1; x0;',
  '(function x1() { x1; }); x0;',
  '(class x1 { m() { x1; } }); x0;',
  'switch (x0) { case 1: let x1; default: x1; }',
  "import { a as x1 } from 'a'; export { x1 as b };",
  'const { a: [x1] = [] } = b; ({ a: x1 } = b);',
])('%s', (marked) => {
  const program = parseScript(marked.replace(/x\d/g, 'x '), true);
  const scopes = new Scopes(program);
  const found = nodesIn(program)
    .filter(({ name }) => name === 'x')
    .sort((a, b) => a.start - b.start)
    .map((node) => scopes.bindingOf(node));
  const bindings = [...new Set([undefined, ...found])];
  expect(found.map((binding) => `x${bindings.indexOf(binding)}`)).toEqual(marked.match(/x\d/g));
});
