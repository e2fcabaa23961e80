import { availableParallelism } from 'node:os';
import { describe, expect, test } from 'vitest';
import { canFork, shownBy } from '../support/forked.mjs';
import { printed, project, run } from '../support/project.mjs';

describe.runIf(/^2[02]\./.test(process.versions.node))("V8's flags in workers", () => {
  /** The tag of V8's flags, in each worker of a call. */
  async function tag(use, options) {
    const main = `import { forkoff } from 'forkoff'; import v8 from 'node:v8'; import semver from 'semver';
      const options = { processes: ${availableParallelism()}, ...${JSON.stringify(options)} };
      const [tag] = await forkoff(Array(${availableParallelism()}).fill(), () => ${use} && v8.cachedDataVersionTag(), options);
      console.log(tag);`;
    return printed(run(['main.mjs'], { cwd: project({ 'main.mjs': main }, ['semver']) }));
  }
  const PACKAGE = "semver.valid('1.0.0')";

  test('change only for packages, on workers that fill the cores', async () => {
    const plain = await tag('true', {});
    expect(await tag(PACKAGE, {})).not.toBe(plain);
    expect(await tag(PACKAGE, { backend: 'thread' })).toBe(plain);
    if (availableParallelism() > 1) expect(await tag(PACKAGE, { processes: 1 })).toBe(plain);
  });

  test("give way to the user's", async () => {
    const flag = process.version.startsWith('v20') ? '--interrupt_budget' : '--invocation-count-for-turbofan';
    const options = { execArgv: [`${flag}=5000`] };
    expect(await tag(PACKAGE, options)).toBe(await tag('true', options));
  });
});

describe.runIf(canFork && /^2[0246]\./.test(process.versions.node))("V8's flags under a fork", () => {
  const HEAD = `import v8 from 'node:v8';
    const before = v8.cachedDataVersionTag(), isTuned = () => v8.cachedDataVersionTag() !== before;`;

  test.each([
    ['', false],
    ["import 'semver';", true],
  ])('change in workers that fill the cores only if there are packages: %s', async (imports, isTuned) => {
    const code = `${HEAD} ${imports} const processes = ${availableParallelism()};
      show([(await forked(Array(processes).fill(), isTuned, { processes }))[0], isTuned()]);`;
    expect(await shownBy(code, { packages: ['semver'] })).toEqual([isTuned, false]);
  });

  test('change in a caller that works beside its forks, until the call is over, where that can be undone', async () => {
    const code = `${HEAD} const spin = (ms) => { for (const end = performance.now() + ms; performance.now() < end; ); };
      // Far more seems to be left than is, so it forks on a busy machine too.
      const got = await forked([...Array(2000).keys()], (n) => (n < 60 && spin(10), isTuned()), { processes: 'auto' });
      show([got[0], got.slice(60).every(Boolean), isTuned()]);`;
    expect(await shownBy(code)).toEqual([false, /^v2[02]/.test(process.version), false]);
  });
});
