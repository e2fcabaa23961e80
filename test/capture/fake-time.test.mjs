import { describe, expect, test } from 'vitest';
import { printed, project, run } from '../support/project.mjs';

const FAKE = "(await import('@sinonjs/fake-timers')).default.install({ now: 0 });";
const LOAD = "const { forkoff, Pool } = await import('forkoff');";

describe.each([
  ['before', FAKE + LOAD],
  ['after', LOAD + FAKE],
])('with timers faked %s forkoff is loaded', (_, prelude) => {
  const outcome = (code) => {
    const main = `import { writeSync } from 'node:fs'; ${prelude} writeSync(1, JSON.stringify(await (${code})));`;
    return printed(run(['main.mjs'], { cwd: project({ 'main.mjs': main }, ['@sinonjs/fake-timers']) }));
  };

  test('a call gives its results', async () => {
    expect(await outcome('forkoff([1, 2], (n) => n * 2)')).toEqual([2, 4]);
  });

  test('a timeout is kept', async () => {
    const call = 'forkoff([1], () => { for (;;); }, { timeout: 100, retries: { count: 1, delay: 10 } })';
    expect(await outcome(`${call}.catch((error) => error.code)`)).toBe('ERR_FORKOFF_TIMEOUT');
  });

  test('a death is noticed', async () => {
    expect(await outcome('forkoff([1], () => process.exit(3)).catch((error) => error.exitCode)')).toBe(3);
  });

  test('a pool closes', async () => {
    expect(await outcome('Pool.use(2, (pool) => pool.run(() => 5))')).toBe(5);
  });
});
