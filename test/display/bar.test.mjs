import { expect, test } from 'vitest';
import { barText } from '../../src/display/bar';
import { runScript } from '../support/project.mjs';

const TERMINAL =
  "Object.assign(process.stderr, { isTTY: true, columns: 80 }); process.stdout.isTTY = true; process.env.TERM = 'xterm';";

test('shows count, failures, rate and time left', () => {
  expect(barText({ done: 25, failed: 2, total: 100 }, 5000, 80, { width: 8 })).toBe(
    '[##------] 25/100  2 failed  5.0/s  15s left',
  );
  expect(barText({ done: 25, failed: 0, total: undefined }, 1000, 80, {})).toBe('25  25/s  1.0s');
});

test.each([1, 10, 35, 50])('fits %i columns', (columns) => {
  expect(barText({ done: 25, failed: 2, total: 100 }, 5000, columns, {}).length).toBeLessThan(columns);
});

test('writes no control codes to a pipe, and parallelMap writes nothing there', async () => {
  const { stderr } = await runScript(
    'await forkoff([1, 2], (n) => n, { progress: true }); await lib.parallelMap([1], (n) => n);',
  );
  expect(stderr).toMatch(/^\[#+\] 2\/2 [ -~]*\n$/);
});

test('on a terminal, it is cleared before what a child prints', async () => {
  const { stderr } = await runScript(
    `${TERMINAL} await forkoff([1], () => console.error('hello'), { progress: true });`,
  );
  expect(stderr).toContain('\r\x1b[Jhello\n\r\x1b[J[');
});
