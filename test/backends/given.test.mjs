// What the caller was given by its parent: signals, descriptors, its environment and a channel.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { canFork, startForking } from '../support/forked.mjs';
import { cli, printed, project, run, start, waitFor } from '../support/project.mjs';

const WAIT = `fs.writeFileSync('started', ''); while (!fs.existsSync('sent')) await new Promise((go) => setTimeout(go, 5));`;

async function signalGroup({ child }, cwd, signal) {
  await waitFor(() => fs.existsSync(path.join(cwd, 'started')));
  process.kill(-child.pid, signal);
  fs.writeFileSync(path.join(cwd, 'sent'), '');
}

describe.each(canFork ? ['process', 'fork'] : ['process'])('%s', (backend) => {
  const kind = `currentWorker().isForked ? 'fork' : 'process'`;

  test.each(['SIGHUP', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'])(
    '%s to the group is handled by the caller alone',
    async (signal) => {
      const code = `process.on('${signal}', () => note('handled'));
      show(await forkoff([1, 2], async () => { ${WAIT} return ${kind}; }, { backend: '${backend}', processes: 1, isolate: true }));`;
      const caller = startForking(code, { detached: true });
      await signalGroup(caller, caller.cwd, signal);
      expect([await printed(caller.ended), caller.notes()]).toEqual([[backend, backend], ['handled']]);
    },
  );

  test('a signal that the caller does not handle ends a worker', async () => {
    const code = `process.on('SIGTERM', () => {});
      show(await refusal(forkoff([1], () => (process.kill(process.pid, 'SIGHUP'), sleep(9000)), { backend: '${backend}' })));`;
    expect((await printed(startForking(code).ended)).message).toContain('SIGHUP');
  });

  test.each([
    "fs.readFileSync('/dev/fd/3', 'utf8')",
    "fs.promises.readFile('/dev/fd/7')",
    "fs.writeFileSync('/proc/self/fd/4', 'text')",
    "fs.createReadStream('/dev/fd/63').toArray()",
  ])('%s is refused, with the way out', async (use) => {
    const { code, message } = await printed(
      startForking(`show(await refusal(forkoff([1], () => ${use}, { backend: '${backend}' })));`).ended,
    );
    expect([code, message]).toEqual(['ERR_FORKOFF_CAPTURE', expect.stringMatching(/\/fd\/\d+.*inCaller/s)]);
  });

  test("the path of a worker's own descriptor works", async () => {
    const code = `show(await forkoff([1], () => fs.readFileSync('/dev/fd/' + fs.openSync('own'), 'utf8'), { backend: '${backend}' }));`;
    expect(await printed(startForking(code, { files: { own: 'text' } }).ended)).toEqual(['text']);
  });

  test('a variable too large for a new program arrives by a fork, and is named otherwise', async () => {
    const code = `process.env.ROUTES = 'x'.repeat(200_000);
      show(await refusal(forkoff([1], () => process.env.ROUTES.length, { backend: '${backend}' })));`;
    expect(await printed(startForking(code).ended)).toMatchObject(
      backend === 'fork' ? { value: [200_000] } : { message: expect.stringContaining('200000 bytes in ROUTES') },
    );
  });

  test('a call whose item prints ends while stdout is corked', async () => {
    const code = `process.stdout.cork(); await forkoff([1], () => console.log(7), { backend: '${backend}' }); process.stdout.uncork();`;
    expect(await printed(startForking(code).ended)).toBe(7);
  });

  test("process.send keeps to the channel's serialization", async () => {
    const cwd = project({
      'parent.mjs': `import { fork } from 'node:child_process';
        fork('main.mjs', { serialization: 'advanced' }).on('message', ({ seen }) => console.log(seen.has(1)));`,
      'main.mjs': `import { forkoff } from 'forkoff';
        await forkoff([1], (n) => void process.send({ seen: new Set([n]) }), { backend: '${backend}' });`,
    });
    expect(await printed(run(['parent.mjs'], { cwd }))).toBe(true);
  });

  test('a call outlives the removal of its temporary folder', async () => {
    const code = `const clean = inCaller(() => fs.readdirSync('tmp').forEach((name) => fs.rmSync('tmp/' + name, { recursive: true })));
      fs.mkdirSync('tmp');
      show(await forkoff([1], async (n) => (await clean(), n * 2), { backend: '${backend}', strategy: 'file', tmpdir: 'tmp' }));`;
    expect(await printed(startForking(code).ended)).toEqual([2]);
  });
});

test("the command's SIGUSR2, sent to the group, ends no task", async () => {
  const cwd = project({
    'job.mjs': `import fs from 'node:fs'; export const setup = (jobs) => void jobs.add('a', 1); export async function perform() { ${WAIT} }`,
  });
  const command = start([cli, 'job.mjs'], { cwd, detached: true });
  await signalGroup(command, cwd, 'SIGUSR2');
  await command.ended;
  expect(['done', 'died'].map((name) => fs.readdirSync(path.join(cwd, '.forkoff', name)).length)).toEqual([1, 0]);
});
