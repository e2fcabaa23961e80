import net from 'node:net';
import { text } from 'node:stream/consumers';
import { fork } from 'forkoff';
import { expect, test } from 'vitest';
import { collect, failure } from '../support/items.mjs';

class Point {
  constructor(x) {
    this.x = x;
  }
}

test('messages go both ways, and keep their classes', async () => {
  const by = 2;
  const child = fork(async (parent) => {
    for await (const point of parent) {
      if (!point) return process.pid;
      parent.send(new Point(point.x * by));
    }
  });
  child.send(new Point(1));
  expect(await child.receive()).toStrictEqual(new Point(2));
  expect(() => child.send({ link: new net.Socket() })).toThrow(/message\.link/);
  child.send(new Point(5));
  child.send(null);
  expect(await collect(child)).toStrictEqual([new Point(10)]);
  expect(await child.result).toBe(child.pid);
  expect(child).toMatchObject({ alive: false, exitCode: 0, signal: null });
  await expect(child.receive()).rejects.toMatchObject({ code: 'ERR_FORKOFF_WORKER_DIED' });
});

test('raw stdin and stdout', async () => {
  const child = fork(async () => void process.stdout.write((await text(process.stdin)).repeat(1e6)), { stdio: 'pipe' });
  child.stdin.end('ab');
  await child.result;
  expect(await text(child.stdout)).toBe('ab'.repeat(1e6));
});

test('an error is the result, and ends a waiting receive', async () => {
  const child = fork(() => JSON.parse('{'));
  await expect(child.receive()).rejects.toThrow(SyntaxError);
  await expect(child.result).rejects.toThrow(SyntaxError);
  expect(child.exitCode).toBe(1);
});

test.each([true, false])('kill ends it, and no other takes its place (started: %s)', async (waits) => {
  const child = fork((parent) => (parent.send('up'), parent.receive()));
  if (waits) await child.receive();
  expect(child.kill()).toBe(true);
  expect(await failure(child.result)).toMatchObject({
    code: 'ERR_FORKOFF_WORKER_DIED',
    signal: 'SIGTERM',
    pid: child.pid,
  });
  expect([child.alive, child.signal, child.kill()]).toEqual([false, 'SIGTERM', false]);
});

test('an exit status is kept', async () => {
  const child = fork(() => process.exit(5));
  expect([(await failure(child.result)).exitCode, child.exitCode]).toEqual([5, 5]);
});
