import { describe, expect, test } from 'vitest';
import { launch } from './project.mjs';

/** Runs a program that prints { name, failure } for each of its cases, and makes a test of each. */
export async function describeTable(title, file) {
  const { stdout, stderr, status } = await launch([file]).ended;
  const results = stdout
    .trim()
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  describe(title, () => {
    test('the table runs to its end', () =>
      expect({ status, stderr, some: results.length > 5 }).toEqual({ status: 0, stderr: '', some: true }));
    test.each(results)('$name', ({ failure }) => expect(failure).toBeUndefined());
  });
}
