// Nothing of the caller's runs twice, from wherever the call is made.
import { describe, expect, test } from 'vitest';
import { canFork, forking, shownBy } from '../support/forked.mjs';

/** Some faults show only in a part of the runs. */
const ROUNDS = 4;
const BEGUN = [
  'catch-free',
  'file',
  'finally',
  'immediate',
  'message',
  'message',
  'microtask',
  'rejection',
  'stat',
  'tick',
  'timer',
  'wasm',
];

/** Begins one of each kind of work, and makes a call whose items outlast it all. */
const CALL = `function call() {
    setTimeout(note, 3, 'timer'); setImmediate(note, 'immediate'); process.nextTick(note, 'tick');
    queueMicrotask(() => note('microtask')); fs.stat('.', () => note('stat')); fs.promises.appendFile('log', 'file\\n');
    WebAssembly.compile(Buffer.from('0061736d01000000', 'hex')).then(() => note('wasm'));
    const { port1, port2 } = new MessageChannel();
    port2.on('message', (isLast) => (note('message'), isLast && port2.close()));
    port1.postMessage(false); port1.postMessage(true);
    const rejected = Promise.reject('rejection');
    try {
      const fn = async (n) => (await fs.promises.stat('.'), await new Promise(setImmediate), sleep(20, n));
      const made = forked([1, 2], fn).then((got) => note(got.join('+')));
      note('catch-free');
      return made;
    } finally {
      note('finally');
      rejected.catch(note);
    }
  }
  const other = () => note('other');
  const block = (ms = 20) => { for (const end = Date.now() + ms; Date.now() < end; ); };
  const builtin = process.getBuiltinModule;
  /** The first of three turns makes the call. */
  const inTurn = (done, turns = 0) => () => (turns++ ? other() : done(call()));
  const serving = (name, onEach, onPort) => builtin(name).createServer(onEach).listen(0, '127.0.0.1', function () { onPort(this.address().port); });`;

const PLACES = {
  'the top of a module': 'other(); done(call()); other();',
  'a timer, between two others':
    'setTimeout(other, 1); setTimeout(() => done(call()), 1); setTimeout(other, 1); block();',
  'an interval': 'other(); const timer = setInterval(() => { done(call()); clearInterval(timer); other(); }, 1);',
  'a microtask between two timers':
    'setTimeout(() => queueMicrotask(() => done(call())), 1); setTimeout(other, 1); setTimeout(other, 2); block();',
  'an immediate, between two others': 'setImmediate(other); setImmediate(() => done(call())); setImmediate(other);',
  'a tick': 'process.nextTick(other); process.nextTick(() => done(call())); process.nextTick(other);',
  'a microtask': 'queueMicrotask(other); queueMicrotask(() => done(call())); queueMicrotask(other);',
  "a file's callback, beside others":
    "fs.stat('.', other); fs.stat('.', () => done(call())); fs.stat('.', other); block();",
  "a file's promise, beside others":
    "fs.promises.stat('.').then(other); fs.promises.stat('.').then(() => done(call())); fs.promises.stat('.').then(other); block();",
  "a file's closing, before others": `const next = inTurn(done);
    Promise.all([0, 1, 2].map(() => fs.promises.open('log'))).then((files) => { for (const file of files) file.close().then(next); block(); });`,
  "a listener for a timer's error, before others": `const next = inTurn(done);
    for (let n = 0; n < 3; n++) setTimeout(() => { process.once('uncaughtException', next); throw n; }, 1); block();`,
  "a socket's data, beside others": `const net = process.getBuiltinModule('net'), peers = [];
    const server = net.createServer((peer) => { if (peers.push(peer) === 3) { for (const each of peers) each.end('x'); server.close(); block(); } });
    server.listen(0, '127.0.0.1', () => { for (const act of [other, () => done(call()), other]) net.connect(server.address().port, '127.0.0.1').on('data', act); });`,
  "a program's exit, before others":
    "const next = inTurn(done); for (let n = 0; n < 3; n++) builtin('child_process').spawn('true', { stdio: 'ignore' }).on('exit', next); block(100);",
  "a program's output, before others":
    "const next = inTurn(done); for (let n = 0; n < 3; n++) builtin('child_process').execFile('echo', next); block(100);",
  "a file's watcher, before others": `const next = inTurn(done); fs.writeFileSync('watched', '');
    for (let n = 0; n < 3; n++) { const watcher = fs.watch('watched', () => (watcher.close(), next())); } fs.writeFileSync('watched', 'x');`,
  "a folder's watcher, before its other events": `const next = inTurn(done), folder = fs.mkdtempSync('watched');
    const watcher = fs.watch(folder, (_, name) => (next(), name === 'c' && watcher.close())); for (const name of 'abc') fs.mkdirSync(folder + '/' + name);`,
  "a file's poller": `const next = inTurn(done);
    fs.watchFile('missing', { interval: 1 }, () => (next(), fs.unwatchFile('missing'), next(), next()));`,
  'a new connection, before others': `const next = inTurn(done); let left = 3;
    const server = serving('net', (peer) => (next(), peer.end(), --left || server.close()), (port) => { for (let n = 0; n < 3; n++) builtin('net').connect(port, '127.0.0.1').resume(); block(); });`,
  "a socket's connecting, writing and closing": `const next = inTurn(done), step = ['connect', 'finish', 'close'][round % 3]; let left = 3;
    const server = serving('net', (peer) => (peer.resume(), --left || server.close()), (port) => { for (let n = 0; n < 3; n++) builtin('net').connect(port, '127.0.0.1').resume().on(step, next).end(Buffer.alloc(8e6)); });`,
  'a datagram, before others': `const next = inTurn(done), socket = builtin('dgram').createSocket('udp4'); let left = 3;
    socket.on('message', () => (next(), --left || socket.close())).bind(0, '127.0.0.1', () => { for (const text of 'abc') socket.send(text, socket.address().port, '127.0.0.1'); });`,
  'a request, before others on its connection': `const next = inTurn(done); let left = 3;
    const server = serving('http', (_, response) => (next(), response.end(), --left || server.close()), (port) => builtin('net').connect(port, '127.0.0.1').resume().end('GET / HTTP/1.1\\r\\nHost: a\\r\\n\\r\\n'.repeat(3)));`,
  'a request of HTTP/2, before others': `const next = inTurn(done); let left = 3;
    const server = serving('http2', (_, response) => (next(), response.end(), --left || server.close()), (port) => { const client = builtin('http2').connect('http://127.0.0.1:' + port);
      Promise.all([0, 1, 2].map(() => new Promise((go) => client.request().resume().on('close', go)))).then(() => client.close()); });`,
  "a name's lookup, before others":
    "const next = inTurn(done); for (let n = 0; n < 3; n++) builtin('dns').lookup('localhost', next); block();",
  "a key's derivation, before others":
    "const next = inTurn(done); for (let n = 0; n < 3; n++) builtin('crypto').pbkdf2('a', 'b', 1, 8, 'sha1', next); block();",
  "a signal's listener":
    "const keep = setInterval(() => {}, 99); other(); process.once('SIGUSR2', () => { done(call()); clearInterval(keep); other(); }); process.kill(process.pid, 'SIGUSR2');",
  'a message':
    'const { port1, port2 } = new MessageChannel(); port2.on("message", (n) => (n === 1 ? done(call()) : other(), n === 2 && port2.close())); for (const n of [0, 1, 2]) port1.postMessage(n);',
  "sort's callback": 'other(); [1, 2].sort(() => done(call())); other();',
  "JSON's reviver, in a script of vm":
    "other(); globalThis.inner = () => done(call()); process.getBuiltinModule('vm').runInThisContext('JSON.parse(1, inner)'); other();",
  "zlib's callback": "other(); process.getBuiltinModule('zlib').gzip('x', () => { done(call()); other(); });",
  "another call's item": 'other(); done(forked([1], async () => { await call(); await sleep(30); })); other();',
};

describe.runIf(canFork).each([false, true])('in CommonJS: %s', (isCommonJs) => {
  test.each(Object.entries(PLACES))('from %s', async (_, place) => {
    const code = `${CALL}
      (async () => { for (let round = 0; round < ${ROUNDS}; round++) await new Promise((done) => { ${place} }); })();`;
    const once = [...BEGUN, '1+2', 'other', 'other'];
    expect((await forking(code, { isCommonJs })).notes).toEqual(Array(ROUNDS).fill(once).flat().sort());
  });
});

describe.runIf(canFork)('a fork', () => {
  test('from a module that is being imported does not go on with the importer', async () => {
    const files = {
      'first.mjs':
        "import { forkoff } from 'forkoff'; export const call = forkoff([1], (n) => n, { backend: 'fork', thisArg: [1].values() });",
    };
    expect(
      await forking("import { call } from './first.mjs'; note('main'); show(await call);", { files }),
    ).toMatchObject({ shown: [1], notes: ['main'] });
  });

  test("from a watcher's callback can watch files of its own", async () => {
    const code = `const changed = (name, then) => { fs.writeFileSync(name, ''); const watcher = fs.watch(name, () => (watcher.close(), then())); fs.writeFileSync(name, 'x'); };
      changed('first', () => forked(['a', 'b'], (name) => new Promise((go) => changed(name, () => go(name)))).then(show));`;
    expect(await shownBy(code)).toEqual(['a', 'b']);
  });

  test("from a domain leaves an item's uncaught error to the call, and not to the domain", async () => {
    const code = `import domain from 'node:domain';
      const late = (n) => (setTimeout(() => { throw new Error('late'); }), sleep(50, n));
      domain.create().on('error', () => note('domain')).run(() => setTimeout(async () =>
        show([await forked([1], (n) => sleep(1, n)), await forked([1], late).catch(({ cause }) => cause.message)])));`;
    expect(await forking(code, { flags: ['--no-deprecation'] })).toMatchObject({ shown: [[1], 'late'], notes: [] });
  });

  test('from a listener for beforeExit gives the right answer, on whichever workers', async () => {
    const code = `process.on('exit', () => note('exit'));
      process.once('beforeExit', () => forkoff([1], (n) => n, { backend: 'fork' }).then(show));`;
    expect(await forking(code)).toMatchObject({ shown: [1], notes: ['exit'] });
  });

  test.each([
    [
      'finalizers',
      `const registry = (globalThis.kept = new FinalizationRegistry(() => note('ran')));
      for (let n = 0; n < 50; n++) registry.register({}, n);
      const leaveWaiting = gc;`,
    ],
    [
      'messages',
      `const { port1, port2 } = new MessageChannel();
      port2.on('message', (n) => (note('ran'), n === 49 && port2.close()));
      const leaveWaiting = () => { for (let n = 0; n < 50; n++) port1.postMessage(n); };`,
    ],
  ])("starts between two timers while many %s of the caller's wait, and runs none", async (_, before) => {
    const code = `${before}
      await new Promise((go) => (setTimeout(go, 5), setTimeout(() => {}, 5)));
      leaveWaiting();
      show(await forked([1, 2], (n) => (note('item'), sleep(20, n))));
      await sleep(50);`;
    const { shown, notes } = await forking(code, { flags: ['--expose-gc'] });
    expect([shown, notes]).toEqual([
      [1, 2],
      ['item', 'item', ...Array(50).fill('ran')],
    ]);
  });

  test("runs none of the caller's hooks and listeners, but those that an item adds", async () => {
    const code = `for (const event of ['exit', 'uncaughtException', 'unhandledRejection', 'uncaughtExceptionMonitor', 'SIGTERM', 'SIGHUP'])
        process.on(event, () => note(event));
      const { emit, reallyExit } = process, caller = process.pid;
      process.emit = function (...args) { if (process.pid !== caller) note('emit'); return emit.apply(this, args); };
      process.reallyExit = (code) => (note('reallyExit'), reallyExit(code));
      process.exitCode = 0;
      const faults = [() => process.exit(2), () => void setTimeout(() => { throw 1; }), () => void Promise.reject(1), () => process.kill(process.pid, 'SIGVTALRM'), () => {}];
      const fn = (n) => (n === 4 && process.on('exit', () => note('own')), faults[n](), sleep(n === 4 ? 0 : 9000, 'fine'));
      show(await forked([0, 1, 2, 3, 4], fn, { isolate: true, fallback: ({ exitCode, signal }) => signal ?? exitCode }));`;
    expect(await forking(code)).toMatchObject({ shown: [2, 1, 1, 'SIGVTALRM', 'fine'], notes: ['exit', 'own'] });
  });

  test("runs none of the caller's watchers, and leaves them working", async () => {
    const code = `fs.mkdirSync('watched');
      const seen = new Promise((go) => { const watcher = fs.watch('watched', (_, name) => (note(name), watcher.close(), go())); });
      fs.watchFile('watched', { interval: 5, persistent: false }, () => currentWorker() && note('polled in a worker'));
      await forked([1], () => (fs.mkdirSync('watched/made'), sleep(100)));
      await seen;`;
    expect((await forking(code)).notes).toEqual(['made']);
  });

  test('has timers of its own, though the caller has an earlier one or one that an item refreshes', async () => {
    const code = `const early = setTimeout(() => note(currentWorker() ? 'refreshed' : 'early'), 1);
      show(await forked([1], () => (early.refresh(), sleep(30, 'woke'))));`;
    expect(await forking(code)).toMatchObject({ shown: ['woke'], notes: ['early', 'refreshed'] });
  });

  test('has the thread pool, programs, imports and threads', async () => {
    const code = `import { promisify } from 'node:util'; import { execFile, spawn } from 'node:child_process';
      const own = spawn('cat');
      show(await forked([1], async () => [
        (await promisify((await import('node:crypto')).pbkdf2)('a', 'b', 1, 4, 'sha1')).length,
        (await promisify(execFile)('echo', ['hello'])).stdout,
        (await import('./late.mjs')).default,
        await new Promise(async (go) => new (await import('node:worker_threads')).Worker('process.exit(5)', { eval: true }).on('exit', go)),
      ]));
      own.stdin.end();`;
    expect(await shownBy(code, { files: { 'late.mjs': 'export default 7' } })).toEqual([[4, 'hello\n', 7, 5]]);
  });
});
