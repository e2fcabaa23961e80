import { describe, expect, test } from 'vitest';
import { canFork, shownBy } from '../support/forked.mjs';
import { printed, runScript } from '../support/project.mjs';

describe.each(['process', 'thread', 'inline', ...(canFork ? ['fork'] : [])])('%s', (backend) => {
  test('an error names its item in its stack, and is otherwise as it was thrown', async () => {
    const code = `class Bad extends Error { code = 'BAD'; }
      const error = await forkoff([...Array(50).keys()], async (n) => { if (n === 37) throw new Bad('no'); }, { backend: '${backend}' }).catch((thrown) => thrown);
      show([error instanceof Bad, error.message, { ...error }, error.stack.match(/\\(item \\d+\\)/g)]);`;
    expect(await shownBy(code)).toEqual([true, 'no', { code: 'BAD' }, ['(item 37)']]);
  });
});

test('what is thrown and has no stack stays as it is', async () => {
  const code = `const thrown = ['text', null, { code: 1 }];
    show((await forkoff.settled([0, 1, 2], (at) => { throw thrown[at]; })).map(({ reason }) => reason));`;
  expect(await shownBy(code)).toEqual(['text', null, { code: 1 }]);
});

test.each(['pool.run(fail)', 'pool.wrap(fail)()', 'lib.later(fail)'])(
  'the error of %s has the frames that awaited it',
  async (task) => {
    const code = `const pool = new Pool({ processes: 1 });
    function fail() { throw new Error('no'); }
    async function handle() { await ${task}; }
    async function route() { await handle(); }
    show(await route().catch(({ stack }) => stack));`;
    expect(await shownBy(code)).toMatch(/at fail .*at async handle .*at async route /s);
  },
);

describe('under --inspect', () => {
  const stderrOf = async (options) =>
    (
      await runScript(`for (const n of [1, 2]) await forkoff([n], (n) => n, ${options});`, {
        flags: ['--inspect=127.0.0.1:0'],
      })
    ).stderr;

  test('the user is told once how to reach a breakpoint', async () => {
    expect((await stderrOf('{}')).match(/FORKOFF_NOT_DEBUGGED/g)).toHaveLength(1);
    expect(await stderrOf("{ backend: 'inline' }")).not.toContain('FORKOFF');
  });

  test('a worker that was given the flag has a debugger of its own', async () => {
    const code = `import { url } from 'node:inspector';
      const [its] = await forkoff([1], () => url(), { processes: 1, execArgv: ['--inspect=127.0.0.1:0'] });
      console.log(its.startsWith('ws:') && its !== url());`;
    expect(await printed(runScript(code, { flags: ['--inspect=127.0.0.1:0'] }))).toBe(true);
  });
});
