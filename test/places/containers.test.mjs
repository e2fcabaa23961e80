// Real control groups and real pid namespaces, which are what a container is made of.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available, WAITING_JOB, works } from '../support/places.mjs';
import { cli, printed, project, run, start, waitFor } from '../support/project.mjs';

/** A new group below the tests' own, if one with a CPU quota can be made. */
function makeGroup() {
  try {
    const groups = fs.readFileSync('/proc/self/cgroup', 'utf8');
    const [, old, own] = /^\d+:(?:\w+,)*(cpu)(?:,\w+)*:(.*)/m.exec(groups) ?? /^0:():(.*)/m.exec(groups);
    const dir = fs.mkdtempSync(path.join('/sys/fs/cgroup', old, own, 'test-'));
    const file = path.join(dir, old ? 'cpu.cfs_quota_us' : 'cpu.max');
    if (fs.existsSync(file)) return { dir, file };
    fs.rmdirSync(dir);
  } catch {}
}

const probe = makeGroup();
if (probe) fs.rmdirSync(probe.dir);

test.runIf(available(probe, 'a control group with a CPU quota'))('"every core" keeps to a CPU quota', async () => {
  const { dir, file } = makeGroup();
  onTestFinished(() => waitFor(() => works('rmdir', dir)));
  fs.writeFileSync(file, '100000');
  const code = "import { Pool } from 'forkoff'; console.log(new Pool().size);";
  const line = 'echo $$ >"$1/cgroup.procs" && exec "$0" main.mjs';
  const cwd = project({ 'main.mjs': code });
  expect(await printed(run(['-c', line, process.execPath, dir], { command: 'sh', cwd }))).toBe(1);
});

const ALONE = [
  ...(process.getuid?.() === 0 ? [] : ['--map-root-user']),
  '--pid',
  '--fork',
  '--kill-child',
  '--mount-proc',
];

const hasNamespaces = available(works('unshare', ...ALONE, 'true'), 'pid namespaces');

test.runIf(hasNamespaces)("process 1 carries a package's setting of 1", async () => {
  const code = `import { forkoff } from 'forkoff'; import BigNumber from 'bignumber.js';
    BigNumber.config({ ROUNDING_MODE: BigNumber.ROUND_DOWN });
    console.log(JSON.stringify([process.pid, await forkoff(['1.999'], (text) => new BigNumber(text).toFixed(2))]));`;
  const cwd = project({ 'main.mjs': code }, ['bignumber.js']);
  expect(await printed(run([...ALONE, process.execPath, 'main.mjs'], { command: 'unshare', cwd }))).toEqual([
    1,
    ['1.99'],
  ]);
});

describe.runIf(hasNamespaces)('a job folder that containers share', () => {
  // Deeper than the path of a socket may be.
  const dir = `${'deep/'.repeat(30)}jobs`;
  const inContainer = (cwd) =>
    start([...ALONE, process.execPath, cli, 'job.mjs', '--dir', dir], { command: 'unshare', cwd });

  test('has one holder, even a paused one, and is free as soon as that is killed', async () => {
    const cwd = project({ 'job.mjs': WAITING_JOB });
    const first = inContainer(cwd);
    await first.until(/on/);
    const [inner] = fs.readFileSync(`/proc/${first.child.pid}/task/${first.child.pid}/children`, 'latin1').split(' ');
    process.kill(Number(inner), 'SIGSTOP');
    const others = [await inContainer(cwd).ended, await run([cli, 'job.mjs', '--dir', dir], { cwd })];
    expect(others).toMatchObject(Array(2).fill({ status: 2, stderr: expect.stringContaining('already running') }));
    first.child.kill('SIGKILL');
    await first.ended;
    fs.writeFileSync(path.join(cwd, 'go'), '');
    expect(await inContainer(cwd).ended).toMatchObject({ status: 0, stdout: 'on\n' });
    expect(fs.readdirSync(path.join(cwd, dir)).filter((name) => name.includes('lock'))).toEqual([]);
  });

  test('on a disk with no sockets, a lock from elsewhere is left for the user to remove', async () => {
    const cwd = project({ 'job.mjs': WAITING_JOB, '.forkoff/.forkoff-lock-1-5': 'pid:[1]' });
    const { status, stderr } = await run([cli, 'job.mjs'], { cwd });
    expect([status, stderr]).toEqual([2, expect.stringContaining('delete .forkoff-lock-1-5')]);
  });
});
