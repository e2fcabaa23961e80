// Under a mock, which shows only that nothing here leans on the two things that it takes away.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { logged } from '../support/items.mjs';
import { available, WAITING_JOB, works } from '../support/places.mjs';
import { cli, printed, project, root, run, runScript, start, startScript, waitFor } from '../support/project.mjs';

const flags = ['-r', path.join(root, 'test/support/like-macos.cjs')];
const isRunning = async (pid) => /^\s*[^Z\s]/.test((await run(['-o', 'stat=', '-p', pid], { command: 'ps' })).stdout);

test('a task that a dead worker never read is not blamed for the death', async () => {
  const script = `const pid = new Pool(1).wrap(() => process.pid), pids = new Set();
    for (let n = 0; n < 5; n++) { process.kill(await pid(), 'SIGKILL'); pids.add(await pid()); }
    console.log(pids.size);`;
  expect(await printed(runScript(script, { flags }))).toBe(5);
});

test.runIf(available(works('timeout', '--version'), 'timeout'))(
  'a program with a process group of its own ends with its item, and a detached one goes on',
  async () => {
    const script = `import { execFileSync, spawn } from 'node:child_process';
      const fn = () => {
        fs.writeFileSync('log', spawn('sleep', ['30'], { detached: true, stdio: 'ignore' }).pid + '\\n');
        execFileSync('timeout', ['30', 'sh', '-c', 'echo $$ >>log; sleep 30'], { stdio: 'ignore' });
      };
      const stop = new AbortController(); process.stdin.once('data', () => (stop.abort(), process.stdin.destroy()));
      await forkoff([1], fn, { signal: stop.signal, warnings: false }).catch(() => {});`;
    const { cwd, child, ended } = startScript(script, { flags, input: Buffer.alloc(0) });
    const [detached, grouped] = await waitFor(() => logged(cwd)[1] && logged(cwd));
    child.stdin.write('.');
    await ended;
    expect([await isRunning(detached), await isRunning(grouped)]).toEqual([true, false]);
    process.kill(Number(detached));
  },
);

describe('a job folder', () => {
  const args = [cli, 'job.mjs', '--dir', `${'deep/'.repeat(30)}jobs`];

  test('has one holder, whichever system the other is, and is free once that is killed', async () => {
    const cwd = project({ 'job.mjs': WAITING_JOB });
    const first = start([...flags, ...args], { cwd });
    await first.until(/on/);
    const others = [await run([...flags, ...args], { cwd }), await run(args, { cwd })];
    expect(others).toMatchObject(Array(2).fill({ status: 2, stderr: expect.stringContaining('already running') }));
    first.child.kill('SIGKILL');
    await first.ended;
    fs.writeFileSync(path.join(cwd, 'go'), '');
    expect(await run([...flags, ...args], { cwd })).toMatchObject({ status: 0 });
  });
});
