import { expect, test } from 'vitest';
import { checkBudget, countAhead } from '../../src/capture/closure/budget';

test('50,000 functions are allowed, and one more is refused', () => {
  const encoder = { options: { role: 'plan' }, workarounds: {} };
  expect(() => checkBudget(encoder, 50_000)).not.toThrow();
  expect(() => checkBudget(encoder, 50_001)).toThrow(
    expect.objectContaining({ what: expect.stringContaining('50,000 functions') }),
  );
});

test('the limit on functions is for a plan alone', () => {
  expect(() => checkBudget({ options: { role: 'result' }, workarounds: {} }, 60_000)).not.toThrow();
});

test('a capture that has spent its CPU time is refused', () => {
  const encoder = { options: { role: 'plan' }, workarounds: {} };
  checkBudget(encoder, 0);
  encoder.workarounds.deadline -= 30_001;
  expect(() => checkBudget(encoder, 0)).toThrow(expect.objectContaining({ what: expect.stringContaining('30 s') }));
});

test('counting ahead finds the functions with a known text, however deep', () => {
  const make = (n) => () => n;
  const value = { list: [make(1), new Map([[1, { deep: make(2) }]])], other: () => 0 };
  expect(countAhead({ valuePath: { value, variableStep: {} } }, new Set([String(make(0))]))).toBe(2);
});
