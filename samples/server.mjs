// Renders CPU-heavy pages on a pool, so the server stays responsive, even while a worker is killed.
// Try /page/35, and /health for the workers' pids. Usage: node samples/server.mjs [PORT]
import { createServer } from 'node:http';
import { Pool } from 'forkoff';

const fib = (n) => (n < 2 ? n : fib(n - 1) + fib(n - 2));
const pool = new Pool({ processes: 2, maxQueue: 100, timeout: 30_000, retries: 1 });
const render = pool.wrap((n) => `<h1>fib(${n}) = ${fib(n)}</h1>`);

const server = createServer(async (request, response) => {
  const [, n] = /^\/page\/(\d\d?)$/.exec(request.url) ?? [];
  try {
    if (n) response.end(await render(Number(n)));
    else
      response.end(JSON.stringify({ ...pool.stats, workers: pool.workers.map(({ pid, state }) => ({ pid, state })) }));
  } catch (error) {
    response.writeHead(503).end(error.code);
  }
});
// Lets the requests finish, and then the workers.
process.on('SIGTERM', () => server.close(() => pool.close({ timeout: 10_000 })));
server.listen(Number(process.argv[2] ?? 0), '127.0.0.1', () =>
  console.log(`http://127.0.0.1:${server.address().port}`),
);
