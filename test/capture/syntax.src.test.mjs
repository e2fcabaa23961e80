import { describe, expect, test } from 'vitest';
import { applyEdits } from '../../src/capture/source/edits';
import { factsOf } from '../../src/capture/source/facts';

describe('the variables of a function', () => {
  test.each([
    ['(a) => a + b', ['b']],
    ['({ a = b, [c]: d }) => a + d', ['b', 'c']],
    ['function () { a = 1; { var a; let b; } return b; }', ['b']],
    ['() => { try {} catch (e) { e; } for (const x of xs) x; return e; }', ['xs', 'e']],
    ['() => { outer: for (;;) break outer; return { a, b: c.d }; }', ['a', 'c']],
    ['() => [this, function () { return this; }, import.meta]', ['$$ts', '$$meta']],
    ['class A extends B { static s = once; f = each; m() { return A; } }', ['each']],
    ['async *[key](n) { yield n * rate; }', ['rate']],
  ])('%s', (source, names) => expect([...factsOf(source).variables.keys()]).toEqual(names));

  test.each([
    ['() => a++', true],
    ['() => ({ x: a } = y)', true],
    ['() => { for (a of y); }', true],
    ['() => (a.x = 1)', false],
    ['() => ({ x: a })', false],
  ])('%s assigns a: %s', (source, assigned) => expect(factsOf(source).variables.get('a').assigned).toBe(assigned));

  test.each([
    ["() => a.x + a['y'].z", ['x', 'y']],
    ['() => { const { x, y } = a; }', ['x', 'y']],
    ['() => a[key]', undefined],
    ['() => use(a)', undefined],
  ])('%s reads the members %j', (source, members) => {
    expect(factsOf(source).variables.get('a').members).toEqual(members && new Set(members));
  });
});

test('edits keep every line where it was', () => {
  const source = 'class A extends\nB {\n static x =\n1;\n m() { return 2; } }';
  const { text } = applyEdits(source, factsOf(source).edits);
  expect(text.split('\n').findIndex((line) => line.includes('return 2'))).toBe(4);
  expect(text).not.toContain('static x');
});
