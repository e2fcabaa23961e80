import { spawn, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { env as baseEnv, here, node, race, report, round } from './measure.mjs';

/** 100,000 tiny items on a Redis of its own, with two workers of each kind already running. */
export async function cluster() {
  if (spawnSync('redis-server', ['--version']).status !== 0)
    return console.log('Skipped: redis-server is not installed.');
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const url = `redis://127.0.0.1:${port}`;
  const env = { ...baseEnv, FORKOFF_SECRET: randomUUID() };
  const started = [
    spawn('redis-server', ['--port', `${port}`, '--bind', '127.0.0.1', '--save', ''], {
      cwd: tmpdir(),
      stdio: 'ignore',
    }),
  ];
  try {
    await sleep(500);
    const plain = [here('cluster-lap.mjs'), 'bullmq-worker', url, '0'];
    for (const args of [[here('../dist/cli.cjs'), 'worker', '--url', url, '-w', '2'], plain, plain]) {
      started.push(spawn(process.execPath, args, { env, stdio: 'ignore' }));
    }
    await sleep(2000);
    const entrant = (role) => () => JSON.parse(node([here('cluster-lap.mjs'), role, url, '100000'], { env }));
    const { forkoff, bullmq } = race({ forkoff: entrant('forkoff'), bullmq: entrant('bullmq') });
    report(
      '100,000 tiny items, against BullMQ at one job per item',
      bullmq.ms / forkoff.ms,
      { least: 20 },
      `forkoff ${round(forkoff.ms)} ms; BullMQ ${round(bullmq.ms)} ms`,
    );
  } finally {
    for (const child of started) child.kill('SIGKILL');
  }
}
