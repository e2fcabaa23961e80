import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { available, works } from './places.mjs';
import { launch } from './project.mjs';

export const hasRedis = available(works('redis-server', '--version'), 'redis-server');

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Starts a server of its own, on a free loopback port. */
export async function startRedis(password, settings = []) {
  const port = await freePort();
  const args = ['--port', `${port}`, '--bind', '127.0.0.1', '--save', '', '--requirepass', password, '--dir', tmpdir()];
  const server = launch([...args, ...settings], { command: 'redis-server' });
  await server.until(/Ready to accept/);
  return {
    url: `redis://:${password}@127.0.0.1:${port}`,
    port,
    child: server.child,
    ask: (...words) =>
      spawnSync('redis-cli', ['-p', port, '-a', password, '--no-auth-warning', ...words], { encoding: 'utf8' }).stdout,
    stop: () => server.child.kill('SIGKILL'),
  };
}
