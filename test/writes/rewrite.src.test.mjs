import { expect, test } from 'vitest';
import { tracker } from '../../src/writes/merge/tracker';
import { WriteAnalysis } from '../../src/writes/syntax/analysis';
import { rewrite } from '../../src/writes/syntax/rewrite';

const rewritten = (source) => rewrite(new WriteAnalysis(source, false, true), new Set());

function outcomeOf(prelude, text) {
  const given = { n: 1, list: [1], next: () => ++given.n };
  try {
    return [new Function('$$w', `'use strict';${prelude} return (${text})`)(tracker)(given), given.n, given.list];
  } catch (error) {
    return [String(error), given.n, given.list];
  }
}

test.each([
  '(o) => (o.n += o.next())',
  '(o) => o.list[o.n++] = o.next()',
  '(o) => (o.more ??= []).push(o.n)',
  '({ list }, last = list.at(-1)) => list.push(last)',
  '(o) => o.none?.[o.next()].deep',
  '(o) => o.none.deep++',
  '(o) => o.list.none(o.next())',
  'function (o) { class A { #x = o.n; add() { return (this.#x += o.next()); } } return new A().add(); }',
  'function (o) { return [...(function* () { yield o.n++; yield o.n++; })()]; }',
])('%s does the same, with no item running', (source) => {
  const { prelude, text } = rewritten(source);
  expect(text).not.toBe(source);
  expect(outcomeOf(prelude, text)).toEqual(outcomeOf('', source));
});

test('every line stays where it was', () => {
  const source =
    "(o) => {\n  o.list\n    .push(\n      'first',\n    );\n  o.n +=\n    'second';\n  return 'third';\n}";
  const linesOf = (text) =>
    ['first', 'second', 'third'].map((word) => text.split('\n').findIndex((line) => line.includes(`'${word}'`)));
  expect(linesOf(rewritten(source).text)).toEqual(linesOf(source));
});
