import { expect, test } from 'vitest';
import { checkBudget } from '../../src/capture/closure/budget';

test('50,000 functions are allowed, and one more is refused', () => {
  const encoder = { options: { role: 'plan' }, workarounds: {} };
  expect(() => checkBudget(encoder, 50_000)).not.toThrow();
  expect(() => checkBudget(encoder, 50_001)).toThrow(
    expect.objectContaining({ what: expect.stringContaining('50,000 functions') }),
  );
});
