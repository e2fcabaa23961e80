import { availableParallelism } from 'node:os';
import { describe, expect, test } from 'vitest';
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
