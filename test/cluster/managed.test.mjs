// Redis as its hosting services give it.
import { execFileSync } from 'node:child_process';
import { createHmac, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { Queue } from 'bullmq';
import { forkoff } from 'forkoff';
import { cluster } from 'forkoff/cluster';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, mark, never, seen, sleep } from '../support/items.mjs';
import { cli, folder, run, start, waitFor } from '../support/project.mjs';
import { freePort, hasRedis, startRedis } from '../support/redis.mjs';

const secret = 'a secret of the tests';
const env = { FORKOFF_SECRET: secret };
const doubles = (url, more) => forkoff([1, 2], (n) => n * 2, { backend: cluster({ url, secret, ...more }) });

async function redisWith(...settings) {
  const server = await startRedis('pass', settings);
  onTestFinished(server.stop);
  return server;
}

async function startMachine(url, ...flags) {
  const machine = start([cli, 'worker', '--url', url, '-w', '1', ...flags], { env });
  await machine.until(/ready/);
  return machine;
}

/** An address that leads to the port which `target` gives. `forget` drops all that its present connections carry. */
async function endpointTo(target, listen = net.createServer) {
  const pairs = [];
  const server = listen((near) => {
    const pair = [near, net.connect(target(), '127.0.0.1')];
    pairs.push(pair);
    for (const [at, from] of pair.entries())
      from
        .on('error', () => {})
        .on('close', () => pair[1 - at].destroy())
        .pipe(pair[1 - at]);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void (server.close(), pairs.flat().map((socket) => socket.destroy())));
  const { port } = server.address();
  return {
    port,
    url: `redis://:pass@127.0.0.1:${port}`,
    forget: () => pairs.flat().map((socket) => socket.unpipe().resume()),
  };
}

describe.runIf(hasRedis)('a managed Redis', () => {
  test('a call and a machine follow a failover that leaves their connections open', async () => {
    const shared = ['--masterauth', 'pass', '--repl-diskless-sync-delay', '0'];
    const old = await redisWith(...shared);
    const next = await redisWith(...shared, '--replicaof', '127.0.0.1', `${old.port}`);
    let primary = old;
    const [{ url }, dir] = [await endpointTo(() => primary.port), folder()];
    await startMachine(url);
    const options = { backend: cluster({ url, secret }), processes: 1, batch: 1 };
    const call = forkoff([1, 2], (n) => (mark(dir, n), seen(dir, 'go').then(() => n)), options);
    await seen(dir, 1);
    await waitFor(() => /plan/.test(next.ask('keys', '*')));
    next.ask('replicaof', 'no', 'one');
    primary = next;
    old.ask('replicaof', '127.0.0.1', next.port);
    mark(dir, 'go');
    expect(await call).toEqual([1, 2]);
  });

  test('a call goes on when all connections are silently dropped', async () => {
    const [server, dir] = [await redisWith(), folder()];
    const { url, forget } = await endpointTo(() => server.port);
    await startMachine(url);
    const call = forkoff([1], (n) => (mark(dir, n), seen(dir, 'go').then(() => n)), {
      backend: cluster({ url, secret }),
    });
    await seen(dir, 1);
    forget();
    mark(dir, 'go');
    expect(await call).toEqual([1]);
  });

  test('a user needs none of the @dangerous commands, and no key but those of forkoff', async () => {
    const server = await redisWith();
    server.ask('acl', 'setuser', 'app', 'on', '>word', '~forkoff:*', '+@all', '-@dangerous');
    const url = `redis://app:word@127.0.0.1:${server.port}`;
    const machine = await startMachine(url);
    expect([await doubles(url), machine.output.stderr.trim().split('\n').length]).toEqual([[2, 4], 1]);
  });

  test("TLS sends the server's name, and a client's certificate", async () => {
    const [server, dir, names] = [await redisWith(), folder(), new Set()];
    const make =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert -subj /CN=localhost';
    execFileSync('openssl', make.split(' '), { cwd: dir, stdio: 'ignore' });
    const [key, cert] = ['key', 'cert'].map((name) => fs.readFileSync(path.join(dir, name)));
    const listen = (serve) =>
      tls.createServer(
        { key, cert, ca: cert, requestCert: true },
        (socket) => (names.add(socket.servername), serve(socket)),
      );
    const url = `rediss://:pass@localhost:${(await endpointTo(() => server.port, listen)).port}`;
    await startMachine(url, '--tls-ca', `${dir}/cert`, '--tls-cert', `${dir}/cert`, '--tls-key', `${dir}/key`);
    expect([await doubles(url, { tls: { ca: cert, cert, key } }), [...names]]).toEqual([[2, 4], ['localhost']]);
    expect(await failure(doubles(url, { tls: { ca: cert } }))).toMatchObject({ code: 'ERR_FORKOFF_WORKER_START' });
    expect(() => cluster({ url: server.url, secret, tls: {} })).toThrow('rediss://');
  });

  test('cluster mode works behind one endpoint', async () => {
    const nodes = ['--cluster-config-file', path.join(folder(), 'nodes'), '--cluster-port', `${await freePort()}`];
    const server = await redisWith('--cluster-enabled', 'yes', ...nodes);
    server.ask('cluster', 'addslotsrange', 0, 16_383);
    await waitFor(() => /cluster_state:ok/.test(server.ask('cluster', 'info')));
    await startMachine(server.url);
    expect(await doubles(server.url)).toEqual([2, 4]);
  });

  test('eviction is named', async () => {
    const [server, dir] = [await redisWith('--maxmemory-policy', 'allkeys-random'), folder()];
    await startMachine(server.url);
    const call = failure(
      forkoff([1], (n) => (mark(dir, n), never()), { backend: cluster({ url: server.url, secret }) }),
    );
    await seen(dir, 1);
    server.ask('config', 'set', 'maxmemory', 1);
    await waitFor(() => !/plan/.test(server.ask('keys', '*')));
    server.ask('config', 'set', 'maxmemory', 0);
    expect((await call).message).toMatch(/has evicted \d+ keys.*noeviction/);
  });

  test.each([
    ['a replica', (server) => server.ask('replicaof', '127.0.0.1', 1), 'READONLY'],
    ['one with no scripts', (server) => server.ask('acl', 'setuser', 'default', '-@scripting'), 'NOPERM'],
    ['one with no blocking', (server) => server.ask('acl', 'setuser', 'default', '-@blocking'), 'NOPERM'],
  ])('a machine on %s says why it cannot serve, and is never ready', async (_, spoil, cause) => {
    const server = await redisWith();
    spoil(server);
    const { status, stderr } = await run([cli, 'worker', '--url', server.url], { env });
    expect([status, stderr.includes(cause), stderr.includes('ready')]).toEqual([1, true, false]);
    expect(server.ask('keys', '*probe*')).not.toContain('probe');
  });

  test('a machine whose commands come to be refused tries again slowly, and recovers', async () => {
    const server = await redisWith();
    const machine = await startMachine(server.url);
    server.ask('acl', 'setuser', 'default', '-@scripting');
    server.ask('zadd', 'forkoff:default:marker', 0, 0);
    await machine.until(/NOPERM/);
    await sleep(1000);
    expect(Number(/errorstat_NOPERM:count=(\d+)/.exec(server.ask('info', 'errorstats'))[1])).toBeLessThan(50);
    server.ask('acl', 'setuser', 'default', '+@all');
    expect(await doubles(server.url)).toEqual([2, 4]);
  });

  test.each([
    ['0.2', 1],
    ['0.3', 2],
  ])('a machine tells a caller of release %s why it will not serve it', async (_, version) => {
    const server = await redisWith();
    const machine = await startMachine(server.url);
    const [call, frame] = [randomUUID(), Buffer.alloc(40)];
    const mac = createHmac('sha256', secret)
      .update(`${JSON.stringify([version, 'default', call, 'batch'])}\n`)
      .update(frame)
      .digest();
    const queue = new Queue('default', { connection: { port: server.port, password: 'pass' }, prefix: 'forkoff' });
    onTestFinished(() => queue.close());
    server.ask('hset', `forkoff:default:call:${call}:plan`, 'alive', 1);
    await queue.add('batch', { call, frame: Buffer.concat([mac, frame]).toString('base64') });
    await machine.until(/a later release/);
    await waitFor(() =>
      server.ask('xrange', `forkoff:default:call:${call}:replies`, '-', '+').includes('a later release'),
    );
    expect(machine.output.stderr).not.toContain('signature');
  });
});
