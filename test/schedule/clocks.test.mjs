// A timeout counts only the time in which the item could run and be heard.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { forkoff, inCaller, Pool } from '../../dist/index.mjs';
import { canFork, startForking } from '../support/forked.mjs';
import { failure, sleep, spin } from '../support/items.mjs';
import { cli, printed, project, runScript, shortenWaits, start, waitFor } from '../support/project.mjs';

const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const WORK = `fs.writeFileSync('started', ''); for (let step = 0; step < 10; step++) await new Promise((go) => setTimeout(go, 20));`;

async function suspend({ child }, cwd) {
  await waitFor(() => fs.existsSync(path.join(cwd, 'started')));
  process.kill(-child.pid, 'SIGSTOP');
  await sleep(1700);
  process.kill(-child.pid, 'SIGCONT');
}

describe.each(canFork ? ['process', 'fork'] : ['process'])('%s', (backend) => {
  test('an item whose large result waits for a busy caller is not timed out', async () => {
    const code = `const sizes = [];
      for await (const { length } of forkoff.stream([0, 1], (n) => sleep(200 * n, 'x'.repeat(2e6)), { backend: '${backend}', processes: 1, timeout: 1500 }))
        if (sizes.push(length) === 1) await sleep(50).then(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1700));
      show(sizes);`;
    expect(await printed(startForking(code).ended)).toEqual([2e6, 2e6]);
  });

  test('a program that was suspended times nothing out', async () => {
    const code = `show(await forkoff([1], async () => { ${WORK} return currentWorker().isForked ?? false; }, { backend: '${backend}', timeout: 1500 }));`;
    const caller = startForking(code, { detached: true });
    await suspend(caller, caller.cwd);
    expect(await printed(caller.ended)).toEqual([backend === 'fork']);
  });
});

test('a command that was suspended loses no task to its timeout', async () => {
  const job = `import fs from 'node:fs'; export const setup = (jobs) => void jobs.add('a', 1); export async function perform() { ${WORK} }`;
  const cwd = project({ 'job.mjs': job });
  const command = start([cli, 'job.mjs', '--timeout', '1500'], { cwd, detached: true });
  await suspend(command, cwd);
  expect((await command.ended).status).toBe(0);
  expect(fs.readdirSync(path.join(cwd, '.forkoff/done'))).toHaveLength(1);
});

test('an item that waits for an inCaller function which blocks the caller is not timed out', async () => {
  const slow = inCaller(() => block(1300));
  expect(await forkoff([1], async (n) => (await slow(), await sleep(20), n), { timeout: 1000 })).toEqual([1]);
});

test('an item that hangs is still ended after the caller has been busy', async () => {
  await Pool.use({ processes: 1 }, async (pool) => {
    await pool.run(() => 0);
    const task = pool.run(spin, { timeout: 200 });
    await sleep(50).then(() => block(400));
    expect((await failure(task)).code).toBe('ERR_FORKOFF_TIMEOUT');
  });
});

test.runIf(process.platform === 'linux')('workers that wait only for a core are not told to wait less', async () => {
  shortenWaits(0.4);
  const code = `import { execFileSync } from 'node:child_process';
    const [, core] = /Cpus_allowed_list:\\s*(\\d+)/.exec(fs.readFileSync('/proc/self/status', 'latin1'));
    execFileSync('taskset', ['-acp', core, String(process.pid)]);
    const cpuMs = () => process.cpuUsage().user / 1000;
    const fn = async () => { await fs.promises.readFile('main.mjs'); for (const end = cpuMs() + 20; cpuMs() < end; ); };
    let first;
    await forkoff.find([...Array(5000).keys()], async () => (await fn(), performance.now() - (first ??= performance.now()) > 1600), { processes: 6, writes: [] });`;
  expect(await runScript(code)).toMatchObject({ status: 0, stderr: '' });
});
