import { forkoff } from 'forkoff';
import { cluster } from 'forkoff/cluster';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, log, logged, range } from '../support/items.mjs';
import { cli, folder, run, shortenWaits, start, startScript, waitFor } from '../support/project.mjs';
import { hasRedis, startRedis } from '../support/redis.mjs';

const secret = 'a secret of the tests';
const MIB = 2 ** 20;

async function clusterWith(settings, { key = secret, path = '' } = {}) {
  const server = await startRedis('pass', settings);
  onTestFinished(server.stop);
  const url = server.url + path;
  const machine = start([cli, 'worker', '--url', url, '-w', '1'], { env: { FORKOFF_SECRET: key } });
  await machine.until(/ready/);
  return { server, machine, url, backend: cluster({ url, secret }) };
}

test.each(['/jobs', '/-1', '/1.5', '?db=x'])('a database of %s is refused', async (path) => {
  const url = `redis://127.0.0.1:1${path}`;
  expect(() => cluster({ url, secret })).toThrow('database number');
  expect(await run([cli, 'worker', '--url', url], { env: { FORKOFF_SECRET: secret } })).toMatchObject({ status: 2 });
});

describe.runIf(hasRedis)('trouble with Redis', () => {
  test('one that goes silent fails the call within 30 s, and the caller ends', async () => {
    const { server, url } = await clusterWith([]);
    shortenWaits(0.2);
    const dir = folder();
    const caller = startScript(`import { cluster } from 'forkoff/cluster';
      const backend = cluster(${JSON.stringify({ url, secret })});
      const work = () => (fs.writeFileSync(${JSON.stringify(`${dir}/log`)}, 'on\\n'), new Promise((go) => setTimeout(go, 1e5)));
      console.log(await forkoff([1], work, { backend }).catch((error) => error.message));`);
    await waitFor(() => logged(dir).length);
    server.child.kill('SIGSTOP');
    const { stdout, status } = await caller.ended;
    expect([stdout, status]).toEqual([
      expect.stringMatching(/^The call cannot go on\. Redis at .* has not answered/),
      0,
    ]);
  });

  test.each(['proto-max-bulk-len', 'client-query-buffer-limit'])('what is past %s is named, once', async (name) => {
    const { backend } = await clusterWith([`--${name}`, '2mb']);
    const [dir, large] = [folder(), 'x'.repeat(3 * MIB)];
    const errors = [
      await failure(forkoff([3], (n) => (log(dir, n), 'x'.repeat(n * MIB)), { backend })),
      await failure(forkoff([large], (text) => text.length, { backend })),
      await failure(forkoff([1], () => large.length, { backend })),
    ];
    expect(errors.map(({ code, message }) => [code, message.includes(name)])).toEqual(
      Array(3).fill(['ERR_FORKOFF_LIMIT', true]),
    );
    expect(logged(dir)).toEqual(['3']);
    expect((await forkoff([1.5], (n) => 'x'.repeat(n * MIB), { backend }))[0]).toHaveLength(1.5 * MIB);
  });

  test('a result past maxmemory is named, and its item runs once', async () => {
    const { backend } = await clusterWith(['--maxmemory', '8mb']);
    const dir = folder();
    const { message } = await failure(forkoff([20], (n) => (log(dir, n), 'x'.repeat(n * MIB)), { backend }));
    expect([message, logged(dir)]).toEqual([expect.stringMatching(/cannot go on.*maxmemory/), ['20']]);
  });

  test('a database that it has is used, and one that it lacks is named', async () => {
    const { server, backend } = await clusterWith(['--databases', '4'], { path: '/3' });
    expect(await forkoff([1], (n) => n + 1, { backend })).toEqual([2]);
    const url = `${server.url}/4`;
    const { message } = await failure(forkoff([1], (n) => n, { backend: cluster({ url, secret }) }));
    const { status, stderr } = await run([cli, 'worker', '--url', url], { env: { FORKOFF_SECRET: secret } });
    expect([message, stderr, status]).toEqual([...Array(2).fill(expect.stringContaining('database 4')), 1]);
  });

  test('a machine with another secret runs nothing and logs one line, and the caller hears of it', async () => {
    const { backend, machine } = await clusterWith([], { key: 'another' });
    shortenWaits(0.1);
    const dir = folder();
    const { message } = await failure(forkoff(range(100), (n) => log(dir, n), { backend }));
    expect(message).toMatch(/^The call cannot go on.*secret/);
    expect([logged(dir), machine.output.stderr.match(/signature is wrong/g)]).toEqual([[], ['signature is wrong']]);
  });
});
