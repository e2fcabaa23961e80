import { describe, expect, test } from 'vitest';
import { PRELUDE, project, run, runScript } from '../support/project.mjs';

function inShell(line, code) {
  return run(['-c', line, process.execPath], { command: 'sh', cwd: project({ 'main.mjs': PRELUDE + code }) });
}

describe.each(['process', 'thread'])('on a %s', (backend) => {
  test.each([
    ['a call', 'await forkoff(letters, say, options)'],
    ['a pool', 'await Pool.use(options, (pool) => Promise.all(letters.map(pool.wrap(say))))'],
  ])("long lines from %s stay whole in a slow pipe, beside short ones and the caller's", async (_, call) => {
    const { stdout } = await inShell(
      '"$0" main.mjs 2>&1 | (sleep 0.5; cat)',
      `const [letters, options] = [[...'abcd'], { backend: '${backend}', processes: 4 }];
      const say = (letter) => { for (let n = 0; n < 40; n++) console.log(letter.repeat(n % 2 ? 1 : 70_000)); };
      const ticker = setInterval(() => console.log('z'), 1);
      ${call}; clearInterval(ticker);`,
    );
    const lines = stdout
      .trim()
      .split('\n')
      .filter((line) => line !== 'z');
    expect([lines.length, lines.filter((line) => !/^(.)(\1{69999})?$/.test(line)).length]).toEqual([160, 0]);
  });

  test.each([
    "fs.readFileSync(0, 'utf8')",
    'fs.readFileSync(0)',
    "fs.promises.readFile('/dev/stdin')",
    'process.stdin.toArray()',
  ])('%s gets a warning', async (read) => {
    const isShared = backend === 'thread' && read.startsWith('fs');
    const { stdout, stderr } = await inShell(
      'echo given | "$0" main.mjs',
      `console.log(String(await forkoff([1], () => ${read}, { backend: '${backend}' })));`,
    );
    expect([stdout.trim(), stderr.match(/FORKOFF_NO_STDIN/g)]).toEqual(
      isShared ? ['given', null] : ['', ['FORKOFF_NO_STDIN']],
    );
  });

  test.each([
    ['echo given | "$0" main.mjs', 'process.stdin.isTTY'],
    ['"$0" main.mjs </dev/null', 'process.stdin.toArray()'],
  ])('%s with %s gets none', async (line, read) => {
    expect(await inShell(line, `await forkoff([1], () => ${read}, { backend: '${backend}' });`)).toMatchObject({
      status: 0,
      stderr: '',
    });
  });
});

test('a program does not overtake what its item has printed', async () => {
  const { stdout } =
    await runScript(`import { execSync, spawn } from 'node:child_process'; import { once } from 'node:events';
    const call = forkoff([1], async () => {
      console.log(1); execSync('echo 2', { stdio: 'inherit' });
      console.log(3); await once(spawn('echo', ['4'], { stdio: 'inherit' }), 'exit');
      console.log(5);
    });
    for (const until = Date.now() + 500; Date.now() < until; );
    await call; console.log(6);`);
  expect(stdout).toBe('1\n2\n3\n4\n5\n6\n');
});

test('a caller that exits at once loses no output', async () => {
  const code = "await forkoff([1, 2], () => console.log('x'.repeat(199_999))); process.exit();";
  expect((await inShell('"$0" main.mjs | (sleep 0.5; wc -c)', code)).stdout.trim()).toBe('400000');
});

test.each(['process', 'thread', 'inline'])('a reader that closes early does not fail a call on %s', async (backend) => {
  const code = `for (const say of [(text) => console.log(text), (text) => process.stdout.write(text)])
      await forkoff(Array(2000).fill('line\\n'.repeat(100)), async (text) => { say(text); await new Promise(setImmediate); }, { backend: '${backend}' });
    console.error('finished');`;
  expect(await inShell('"$0" main.mjs | head -1', code)).toMatchObject({ stdout: 'line\n', stderr: 'finished\n' });
});
