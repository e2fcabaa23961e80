import { describe, expect, test } from 'vitest';
import { printed, runScript, shortenWaits } from '../support/project.mjs';

const SLEEP = "import { setTimeout as sleep } from 'node:timers/promises';";

describe("concurrency: 'auto'", () => {
  test.each(['process', 'thread', 'inline'])('starts every item of a loop that waits, on %s', async (backend) => {
    const script = `${SLEEP} fs.mkdirSync('seen');
      const results = await forkoff(Array(60).keys(), async (n) => {
        fs.writeFileSync('seen/' + n, '');
        while (fs.readdirSync('seen').length < 60) await sleep(50);
        return n;
      }, { concurrency: 'auto', backend: '${backend}' });
      console.log(results.length);`;
    expect(await printed(runScript(script))).toBe(60);
  });

  test('does so again in a worker that an earlier call has used', async () => {
    const script = `${SLEEP} const pids = [];
      for (const folder of ['first', 'second']) {
        fs.mkdirSync(folder);
        pids.push(...await forkoff([...Array(30).keys()], async (n) => {
          fs.writeFileSync(folder + '/' + n, '');
          while (fs.readdirSync(folder).length < 30) await sleep(50);
          return process.pid;
        }, { concurrency: 'auto', processes: 1 }));
      }
      console.log(JSON.stringify([pids.length, new Set(pids).size]));`;
    expect(await printed(runScript(script))).toEqual([60, 1]);
  });

  test('runs items that compute one at a time', async () => {
    const script = `const state = { running: 0 };
      console.log(Math.max(...await forkoff(Array(30).keys(), async () => {
        const running = ++state.running;
        for (const until = Date.now() + 10; Date.now() < until; ) await null;
        state.running--;
        return running;
      }, { concurrency: 'auto' })));`;
    expect(await printed(runScript(script))).toBe(1);
  });
});

test.each([
  ['a loop that waits', '{}', 'await sleep(100)', ['FORKOFF_MOSTLY_WAITING']],
  ['a limit that was asked for', '{ concurrency: 1 }', 'await sleep(100)', []],
])('the warning about waiting, for %s', async (_, options, body, expected) => {
  shortenWaits(0.4);
  const script = `${SLEEP} const codes = []; process.on('warning', ({ code }) => codes.push(code));
    await forkoff([...Array(50).keys()], async () => { ${body}; }, ${options});
    console.log(JSON.stringify(codes));`;
  expect(await printed(runScript(script))).toEqual(expected);
});

describe('process.exitCode', () => {
  test.each([
    ['forkoff([1, 2, 3], (n) => { if (n === 2) process.exitCode = 3; })', 3],
    ["forkoff([1, 2], () => { process.exitCode = 4; }, { backend: 'thread' })", 4],
    ['forkoff([9, 1], async (n) => { await sleep(n === 9 ? 300 : 0); process.exitCode = n; })', 1],
    ['forkoff([1], () => { process.exitCode = 5; throw new Error(); }).catch(() => {})', 5],
    ['later(() => { process.exitCode = 6; })', 6],
    [
      'forkoff([1], () => { process.exitCode = 7; }).then(() => { process.exitCode = 0; return forkoff([1], String); })',
      0,
    ],
  ])('%s', async (call, status) => {
    expect(await runScript(`${SLEEP} await ${call};`)).toMatchObject({ status, stderr: '' });
  });
});
