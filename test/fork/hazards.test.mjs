// What a forked worker must not share with its caller.
import { describe, expect, test } from 'vitest';
import { canFork, forking, shownBy, startForking } from '../support/forked.mjs';
import { packageOf } from '../support/packages.mjs';
import { installed, printed, run } from '../support/project.mjs';

const TOLD = {
  code: 'ERR_FORKOFF_CAPTURE',
  message: expect.stringMatching(/belongs to the caller.*inCaller.*perProcess/s),
};
const NET = `import http from 'node:http'; import net from 'node:net'; import { once } from 'node:events';
  const listening = async (server) => (await once(server.listen(0, '127.0.0.1').unref(), 'listening'), server.address().port);`;

describe.runIf(canFork)('a forked worker', () => {
  test.each([
    ['a timer', 'const pending = sleep(50)', ''],
    [
      'a file, beside a server and a signal',
      "await listening(net.createServer()); const pending = fs.promises.readFile('log')",
      '{ signal: new AbortController().signal }',
    ],
  ])("fails an item that waits for the caller's promise of %s", async (_, before, options) => {
    const { message } = await shownBy(`${NET} ${before}; show(await refusal(forked([1], () => pending, ${options})));`);
    expect(message).toMatch(/before the call.*Await it first/);
  });

  test("holds none of the caller's ports, and answers none of its requests", async () => {
    const code = `${NET} const server = http.createServer((_, response) => response.end(String(process.pid)));
      const port = await listening(server), pids = new Set();
      let finish; const finished = new Promise((go) => (finish = go)), wait = inCaller(() => finished);
      const call = forked([1, 2], () => wait());
      for (let n = 0; n < 10; n++) pids.add(await (await fetch('http://127.0.0.1:' + port, { headers: { connection: 'close' } })).text());
      await once(server.close(), 'close');
      await once(net.createServer().listen(port, '127.0.0.1').unref(), 'listening');
      finish(); await call; show([...pids].join() === String(process.pid));`;
    expect(await shownBy(code)).toBe(true);
  });

  test.each([
    'socket.write("worker")',
    'socket.end()',
    'socket.read()',
    'fs.writeSync(socket._handle.fd, "worker")',
    'program.stdin.write("worker")',
    'datagrams._handle.send({}, [], 0, 1, "127.0.0.1", false)',
    'zip.write("worker")',
    'stdin.read()',
  ])("is told that %s uses what is the caller's", async (use) => {
    const code = `${NET} let received = '';
      const socket = net.connect(await listening(net.createServer((peer) => peer.unref().on('data', (text) => (received += text)))), '127.0.0.1');
      await once(socket, 'connect');
      const program = (await import('node:child_process')).spawn('cat'), { stdin } = process;
      const zip = (await import('node:zlib')).createGzip(), udp = (await import('node:dgram')).createSocket('udp4');
      await once(udp.bind(0, '127.0.0.1').unref(), 'listening');
      const datagrams = { _handle: udp[Object.getOwnPropertySymbols(udp).find((key) => udp[key]?.handle)].handle };
      const told = await refusal(forked([1], () => void ${use}));
      socket.unref().write('caller'); program.stdin.end();
      while (!received) await sleep(2);
      show([told, received]);`;
    expect(await shownBy(code)).toEqual([TOLD, 'caller']);
  });

  test("opens its own connections where the caller's fetch and agents keep some alive", async () => {
    const code = `${NET} const url = 'http://127.0.0.1:' + await listening(http.createServer((request, response) => response.end(request.url)).on('connection', (peer) => peer.unref()));
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      const get = (path, options) => new Promise((go) => http.get(url + path, options, (response) => response.setEncoding('utf8').toArray().then(go)));
      const ask = async (n) => [await (await fetch(url + '/' + n)).text(), ...await get('/' + n, { agent }), ...await get('/' + n, {})].join('');
      await ask(0); await sleep(20);
      show([...await forked([1, 2, 3], ask), await ask(4)]);`;
    expect(await shownBy(code)).toEqual(['/1/1/1', '/2/2/2', '/3/3/3', '/4/4/4']);
  });

  test("reads the caller's files at its own offset, appends, and writes to no other", async () => {
    const code = `fs.writeFileSync('data', 'abcdef');
      const [read, both, append, write] = [['data', 'r'], ['data', 'r+'], ['log', 'a'], ['out', 'w']].map((args) => fs.openSync(...args));
      const handle = await fs.promises.open('data', 'r+');
      const next = (fd, bytes = Buffer.alloc(2)) => (fs.readSync(fd, bytes), String(bytes));
      next(read); fs.unlinkSync('data');
      const got = await forked([1, 2], (n) => (fs.writeSync(append, n + '\\n'), next(read) + next(both)), { isolate: true });
      const told = [() => fs.writeSync(both, 'x'), () => fs.writeFileSync(write, 'x'), () => handle.write('x'), () => fs.ftruncateSync(both)];
      show([got, next(read), await forked(told, (act) => act(), { fallback: ({ code, message }) => ({ code, message }) }), fs.readFileSync(both, 'utf8')]);
      await handle.close();`;
    expect(await forking(code)).toMatchObject({
      shown: [['cdab', 'cdab'], 'cd', Array(4).fill(TOLD), 'abcdef'],
      notes: ['1', '2'],
    });
  });

  test("writes once to the caller's idle stream that appends, before the call is over", async () => {
    const code = `import { PassThrough } from 'node:stream';
      const out = new PassThrough(), file = out.pipe(fs.createWriteStream('log', { flags: 'a' }));
      out.write('head\\n');
      while (!file.bytesWritten) await sleep(2);
      await forked([1, 2, 3], (n) => void out.write(n + '\\n'));
      process.exit();`;
    expect((await forking(code)).notes).toEqual(['1', '2', '3', 'head']);
  });

  test.each([
    ['is still opening', "fs.createWriteStream('out', { flags: 'a' })"],
    ['does not append', "fs.createWriteStream('', { fd: fs.openSync('out', 'w') }); await sleep(20)"],
    [
      'is in the middle of a write',
      "fs.createWriteStream('out', { flags: 'a' }); await new Promise((go) => out.on('ready', go)); await sleep(5); out.write('x')",
    ],
  ])('is told of a stream that %s', async (_, make) => {
    expect(
      await shownBy(`const out = ${make}; show(await refusal(forked([1], () => void out.write('lost'))));`),
    ).toEqual(TOLD);
  });

  test.each([
    [
      'a console swallows the error',
      "const out = fs.createWriteStream('out'), write = (text) => new console.Console(out).log(text)",
    ],
    [
      'nothing reads the stream',
      "const out = new (await import('node:stream')).PassThrough(), write = (text) => out.write(text)",
    ],
    [
      'native code reports a dead descriptor in the words of strerror',
      "const write = () => { throw new Error('IO error: Transport endpoint is not connected'); }; process.on('uncaughtException', () => {})",
    ],
    [
      'a logger with its own queue waits for a write',
      `const fd = fs.openSync('out', 'a');
      const logger = { queue: [], isBusy: false, log(line) { this.queue.push(line); if (!this.isBusy) this.flush(); },
        flush() { this.isBusy = this.queue.length > 0; if (this.isBusy) fs.write(fd, this.queue.shift(), () => this.flush()); } };
      const write = (text) => logger.log(text); write('first'); delete FORK.thisArg`,
    ],
  ])('leads to a warning where %s', async (_, before) => {
    const { stderr } = await startForking(`${before}; await forked([1], () => void write('lost'));`).ended;
    expect(stderr).toMatch(/FORKOFF_LOST_WRITE.*inCaller/s);
  });

  test("is made after a package's request for a file has been answered", async () => {
    const files = packageOf(
      'files',
      "import fs from 'node:fs'; export const ask = (name, ...args) => new Promise((go) => fs[name](...args, () => go()));",
    );
    const code = `import { ask } from 'files';
      for (const args of [['mkdir', 'out'], ['stat', 'out'], ['open', 'log'], ['write', fs.openSync('log', 'a'), '']]) {
        await ask(...args); note(await forked([args[0]], (name) => name));
      }`;
    expect((await forking(code, { files })).notes).toEqual(['mkdir', 'open', 'stat', 'write']);
  });

  test("does not hold the caller's programs or other calls' workers open", async () => {
    const code = `const cat = (await import('node:child_process')).spawn('cat');
      const ended = new Promise((go) => cat.on('exit', go)), wait = inCaller(() => ended), pool = new Pool(1);
      await pool.run(() => 1);
      const call = forked([1], () => wait());
      await pool.close(); cat.stdin.end();
      show(await call);`;
    expect(await shownBy(code)).toEqual([0]);
  });

  test("has random numbers of its own, from Node and from packages' pools, and keeps a key", async () => {
    const files = {
      ...packageOf(
        'ids',
        `import { randomFillSync } from 'node:crypto'; const bytes = new Uint8Array(256); let at = bytes.length;
        export function draw() { if (at > bytes.length - 16) { randomFillSync(bytes); at = 0; } return bytes.subarray(at, (at += 16)); }`,
      ),
      ...packageOf(
        'secret',
        "import { randomBytes } from 'node:crypto'; let key; export function keyOf() { if (!key) key = randomBytes(8); return key.toString('hex'); }",
      ),
    };
    const code = `import { randomBytes, randomInt, randomUUID } from 'node:crypto'; import { nanoid } from 'nanoid'; import { draw } from 'ids'; import { keyOf } from 'secret';
      const { random } = Math, salt = draw(), key = keyOf();
      const all = () => [random(), randomUUID(), crypto.randomUUID(), randomInt(2 ** 47), randomBytes(8).toString('hex'), nanoid(), draw().join()];
      all();
      const values = [...(await forked([1, 2, 3], all, { isolate: true })).flat(), ...all()];
      show([values.length - new Set(values).size, await forked([1], () => salt.join() + keyOf()).then(([text]) => text === salt.join() + key)]);`;
    expect(await shownBy(code, { files, packages: ['nanoid'] })).toEqual([0, true]);
  });

  test('is not made where a pool of random text could not be renewed', async () => {
    const files = packageOf(
      'ids',
      `let text = '', at = 0;
      export function draw() { if (at + 8 > text.length) { text = ''; at = 0; while (text.length < 256) text += Math.random().toString(16).slice(2); } at += 8; return text.slice(at - 8, at); }`,
    );
    const code = `import { draw } from 'ids'; draw();
      show(new Set([...await forkoff([1, 2, 3], () => draw(), { backend: 'fork', isolate: true }), draw()]).size);`;
    expect(await shownBy(code, { files })).toBe(4);
  });

  test("outlives the collection of the caller's open files", async () => {
    const code = `const opened = await Promise.all([1, 2].map(() => fs.promises.open('log')));
      const call = forked([1], async () => { opened.length = 0; for (const _ of [1, 2]) { gc(); await sleep(10); } return 'fine'; });
      show(await call); for (const file of opened) await file.close();`;
    expect(await shownBy(code, { flags: ['--expose-gc'] })).toEqual(['fine']);
  });

  test('runs under tsx, and can import more TypeScript', async () => {
    const files = {
      'fn.ts': 'export const twice = (n: number): number => n * 2;',
      'late.ts': 'export const one: number = 1;',
    };
    const code = `import { twice } from './fn.ts';
      show(await forkoff([1], async (n) => twice(n) + (await import('./late.ts')).one, { backend: 'fork' }));`;
    expect(await shownBy(code, { files, flags: ['--import', installed('tsx/dist/loader.mjs')] })).toEqual([3]);
  });

  test("can require a file under tsx's command, whose hook reports each to it", async () => {
    const code = `import { createRequire } from 'node:module';
      const require = createRequire(import.meta.url);
      show(await forked([1], () => require('./late.cjs')));`;
    const options = { files: { 'late.cjs': 'module.exports = 7;' }, flags: [installed('tsx/dist/cli.mjs')] };
    // The first run compiles, on a thread that prevents a fork.
    const { cwd, ended } = startForking(code, options);
    await ended;
    expect(await printed(run([...options.flags, 'main.mjs'], { cwd }))).toEqual([7]);
  });

  test.each(['json', 'advanced'])('sends to its supervisor by a `send` kept from before, over %s', async (mode) => {
    const job = `import { forkoff } from 'forkoff'; const send = process.send.bind(process);
      await forkoff([1], (n) => void send({ at: new Date(n) }), { backend: 'fork', thisArg: [1].values() });`;
    const code = `import { fork as start } from 'node:child_process';
      start('job.mjs', { serialization: '${mode}' }).on('message', ({ at }) => show(typeof at));`;
    expect(await shownBy(code, { files: { 'job.mjs': job } })).toBe(mode === 'json' ? 'string' : 'object');
  });

  test('is not made while a package looks for the file that it will log to', async () => {
    const files = packageOf(
      'logger',
      `import fs from 'node:fs';
      export class Logger {
        lines = [];
        constructor() { fs.stat('log', () => (this.isOpen = true)); }
        add(line) { if (this.isOpen) fs.appendFileSync('log', line); else this.lines.push(line); }
      }`,
    );
    const code = `import { Logger } from 'logger'; const logger = new Logger();
      await forkoff.each(['a'], (line) => logger.add(line), { backend: 'fork' });`;
    expect((await startForking(code, { files }).ended).stderr).toMatch(/FORKOFF_LOST_WRITE.*`logger`/);
  });
});
