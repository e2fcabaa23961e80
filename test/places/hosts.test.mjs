// forkoff inside a server: what the program around a call keeps.
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners, once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { forkoff, Pool } from 'forkoff';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, logged, mark, range, seen, sleep } from '../support/items.mjs';
import { packageOf } from '../support/packages.mjs';
import { folder, printed, project, run, runScript, startScript, waitFor } from '../support/project.mjs';

function openPool(options) {
  const pool = new Pool(options);
  onTestFinished(() => pool.kill());
  return pool;
}

describe('contexts', () => {
  const storage = new AsyncLocalStorage();

  test.each([2, 'auto'])("with %s processes, callbacks see their own call's store", async (processes) => {
    const request = async () => {
      const stores = new Set();
      const note = () => void stores.add(storage.getStore());
      function* source() {
        try {
          for (const n of range(100)) yield (note(), n);
        } finally {
          note();
        }
      }
      const options = {
        processes,
        batch: 1,
        fallback: note,
        progress: note,
        key: note,
        retries: { count: 1, when: note },
      };
      await forkoff(source(), (n) => (n === 99 ? Promise.reject(n) : n), options);
      await forkoff.find(source(), (n) => n === 5, { processes });
      await forkoff.reduce([1, 2], (n) => n, note, 0, { processes });
      return [...stores];
    };
    expect([await storage.run('ann', request), await storage.run('bob', request)]).toEqual([['ann'], ['bob']]);
  });

  test("a pool's task has its own, and a worker's events have the pool's", async () => {
    const heard = [];
    const pool = storage.run('start', () => openPool(1));
    for (const event of ['spawn', 'task']) pool.on(event, () => heard.push(`${event} ${storage.getStore()}`));
    const when = () => void heard.push(`when ${storage.getStore()}`);
    const fails = pool.wrap(() => Promise.reject(new Error()), { retries: { count: 1, when } });
    for (const name of ['ann', 'bob']) await failure(storage.run(name, fails));
    expect(heard).toEqual(['spawn start', 'when ann', 'task ann', 'when bob', 'task bob']);
  });
});

describe('the inspector', () => {
  test.each([
    ['one call', 'await forkoff([1], (n) => n);'],
    [
      'calls that need the debugger',
      'class A { run() { return forkoff([1], () => this.n); } } for (const _ of [1, 2, 3]) await new A().run();',
    ],
  ])('keeps nothing that is logged after %s', async (_, calls) => {
    const script = `${calls} const ref = new WeakRef({}); console.error(ref.deref());
      for (let tries = 0; tries < 40 && ref.deref(); tries++) await new Promise((go) => setTimeout(go, 25)).then(() => gc());
      console.log(ref.deref() === undefined);`;
    expect(await printed(runScript(script, { flags: ['--expose-gc'] }))).toBe(true);
  });

  const GRADE = "export function grade(n) {\n  if (n > 100) return 'huge';\n  return 'fine';\n}\n";
  const CALL = "const { grade } = await import('./lib.mjs'); grade(1); await forkoff([1], (n) => grade(n));";
  const unrun = ({ result }) =>
    result
      .find(({ url }) => url.endsWith('/lib.mjs'))
      .functions.flatMap(({ ranges }) => ranges.filter(({ count }) => count === 0));

  test('leaves whole the coverage that Node writes', async () => {
    const out = folder();
    await runScript(CALL, { files: { 'lib.mjs': GRADE }, env: { NODE_V8_COVERAGE: out } });
    expect(unrun(JSON.parse(fs.readFileSync(path.join(out, fs.readdirSync(out)[0]))))).toHaveLength(1);
  });

  test("leaves whole the coverage that a runner's session takes", async () => {
    const script = `import { Session } from 'node:inspector/promises'; const session = new Session(); session.connect();
      await session.post('Profiler.enable'); await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
      ${CALL} console.log(JSON.stringify(await session.post('Profiler.takePreciseCoverage')));`;
    expect(unrun(await printed(runScript(script, { files: { 'lib.mjs': GRADE } })))).toHaveLength(1);
  });

  test.each(['resume', 'stepOver'])('a watch expression and %s never let fn run in the caller', async (command) => {
    const files = {
      'counter.mjs':
        "import { forkoff } from 'forkoff';\nexport class Counter { n = 0; run() { return forkoff([1], () => {\n  return ++this.n; }, { warnings: false }); } }",
      'debugger.cjs': `const session = new (require('inspector').Session)(); session.connectToMainThread();
        const { parentPort } = require('worker_threads'); parentPort.on('message', () => parentPort.postMessage(pauses));
        let pauses = 0;
        session.on('Debugger.paused', ({ params: { callFrames: [{ callFrameId }] } }) =>
          session.post('Debugger.evaluateOnCallFrame', { callFrameId, expression: '[1].map(String)' }, () =>
            session.post(++pauses < 5 ? 'Debugger.${command}' : 'Debugger.resume')));
        session.post('Debugger.enable', () =>
          session.post('Debugger.setBreakpointByUrl', { urlRegex: 'counter', lineNumber: 2 }, () => parentPort.postMessage(0)));`,
    };
    const script = `import { once } from 'node:events'; import { Worker } from 'node:worker_threads'; import { Counter } from './counter.mjs';
      const other = new Worker('./debugger.cjs'); await once(other, 'message');
      const counter = new Counter(), results = await counter.run();
      other.postMessage(0); const [pauses] = await once(other, 'message'); await other.terminate();
      console.log(JSON.stringify([results, counter.n, pauses > 0]));`;
    expect(await printed(runScript(script, { files }))).toEqual([[1], 0, true]);
  });
});

describe('ending', () => {
  test('SIGTERM to the group lets a caller that handles it finish, and reaches a worker of one that does not', async () => {
    const script = `import { setTimeout as sleep } from 'node:timers/promises';
      const killed = await forkoff([1], () => (process.kill(process.pid), sleep(9000))).catch((error) => error.signal);
      process.on('SIGTERM', () => fs.writeFileSync('draining', ''));
      const fn = async () => { console.error('started'); while (!fs.existsSync('draining')) await sleep(5); return 'done'; };
      console.log(JSON.stringify([killed, ...(await forkoff([1], fn))]));`;
    const caller = startScript(script, { detached: true });
    await caller.until(/started/);
    process.kill(-caller.child.pid, 'SIGTERM');
    expect(await printed(caller.ended)).toEqual(['SIGTERM', 'done']);
  });

  test.each([
    ['a call', 'await forkoff([1], publish);'],
    ['a call and process.exit', 'await forkoff([1], publish); process.exit();'],
    ['a pool that is left open', 'await new Pool(1).wrap(publish)(1);'],
  ])('after %s, workers run the exit hooks of a preloaded agent', async (_, code) => {
    const agent = `let held = ''; require('diagnostics_channel').subscribe('work', (n) => { held += n + '\\n'; });
      process.on('exit', () => held && require('fs').appendFileSync('log', held));`;
    const script = `import { channel } from 'node:diagnostics_channel'; const publish = (n) => channel('work').publish(n); ${code}`;
    const { cwd, ended } = startScript(script, { flags: ['-r', './agent.cjs'], files: { 'agent.cjs': agent } });
    await ended;
    expect(logged(cwd)).toEqual(['1']);
  });

  test('hooks that a package adds in the worker run too, and may print', async () => {
    const files = packageOf(
      'meter',
      `import fs from 'node:fs'; let sum = 0; export const add = (n) => { sum += n; };
      process.on('exit', () => { if (sum === 0) return; console.log('sum', sum); fs.appendFileSync('log', sum + '\\n'); });`,
    );
    const { cwd, ended } = startScript("import { add } from 'meter'; await forkoff([3], (n) => add(n));", { files });
    expect([(await ended).stdout, logged(cwd)]).toEqual(['sum 3\n', ['3']]);
  });

  test('an idle worker that cannot end by itself is killed all the same', async () => {
    const script = `console.log(await new Pool(1).run(() => { process.on('exit', () => { for (;;); }); return process.pid; }, { warnings: false }));`;
    const pid = await printed(runScript(script));
    await waitFor(async () => !/^[^Z]/.test((await run(['-o', 'stat=', '-p', `${pid}`], { command: 'ps' })).stdout));
    expect(pid).not.toBe(process.pid);
  });
});

describe('agents and loaders', () => {
  const AGENT = `const port = new MessageChannel().port1;
    function wrap(holder, key) {
      const original = holder[key];
      holder[key] = function (...args) { port.postMessage(key); return original.apply(this, args); };
      Object.defineProperty(holder[key], '__original__', { value: original });
    }
    export function init(fs) {
      wrap(console, 'log'); wrap(fs, 'existsSync'); wrap(Function.prototype, 'toString');
      JSON.parse = new Proxy(JSON.parse, { apply: (target, self, args) => (port.postMessage('parse'), target.apply(self, args)) });
    }`;

  test('built-ins that an agent has wrapped work as they are, with no warning', async () => {
    const script = `import { init } from 'agent'; init(fs); const { log } = console;
      await forkoff([1], (n) => n * 2);
      await forkoff(['[1]'], (text) => log(JSON.stringify([JSON.parse(text), fs.existsSync('.'), (2).toString()])));`;
    expect(await runScript(script, { files: packageOf('agent', AGENT) })).toMatchObject({
      stdout: '[[1],true,"2"]\n',
      stderr: '',
    });
  });

  test('an alias that was registered at run time holds in fn, and one below that gets advice', async () => {
    const cwd = project({
      'lib/twice.cjs': 'module.exports = (n) => n * 2;',
      'lib/again.cjs': "module.exports = require('@/twice.cjs');",
      'main.cjs': `const Module = require('module'), { forkoff } = require('forkoff'), resolve = Module._resolveFilename;
        Module._resolveFilename = (name, ...rest) => resolve(name.replace(/^@/, __dirname + '/lib'), ...rest);
        forkoff.settled([0, 1], (n) => (n ? require('@/again.cjs') : require('@/twice.cjs'))(2))
          .then((all) => console.log(JSON.stringify(all.map(({ value, reason }) => value ?? reason.message))));`,
    });
    expect(await printed(run(['main.cjs'], { cwd }))).toEqual([
      4,
      expect.stringContaining('Register them in `setup` too'),
    ]);
  });

  test("a stack that fn logs, and one that comes back, have the source's line", async () => {
    const cwd = project(
      {
        'check.ts':
          "interface Row {\n  n: number;\n}\nlet count = 0;\nexport function check(n: number): void {\n  if (n < count++) throw new Error('low');\n}",
        'main.ts': `import { forkoff } from 'forkoff';\nimport { check } from './check';\ntype N = number;
          const place = (error: Error) => /\\w+\\.ts:\\d+:\\d+/.exec(error.stack!)![0];
          const read = (n: N) => { try { check(n); } catch (error) { return place(error as Error); } };
          const alone = (n: N) => { throw new Error(); };
          const thrown = (fn: any) => forkoff([-1], fn, { warnings: false }).catch(place);
          const found = [...(await forkoff([-1], read, { writes: 'merge' })), await thrown(check), await thrown(alone)];
          console.log(JSON.stringify([found, [read(-1), read(-1), await Promise.resolve(1).then(alone).catch(place)]]));`,
      },
      ['tsx'],
    );
    const [found, plain] = await printed(run(['--import', 'tsx', 'main.ts'], { cwd }));
    expect([found, plain[0]]).toEqual([plain, 'check.ts:6:26']);
  });

  test.each(['process', 'thread'])(
    'on %s, output goes through a `write` that the caller has replaced, once',
    async (backend) => {
      const out = path.join(folder(), 'out');
      const script = `process.stdout.write = (text) => (fs.appendFileSync('log', '> ' + text), true);
      await forkoff([1], (n) => { console.log(n); process.stdout.write('two\\n'); }, { backend: '${backend}' });`;
      const cwd = project({ 'main.mjs': `import fs from 'node:fs'; import { forkoff } from 'forkoff'; ${script}` });
      await run(['-c', '"$0" main.mjs >"$1"', process.execPath, out], { command: 'sh', cwd });
      expect([logged(cwd), fs.readFileSync(out, 'utf8')]).toEqual([['> 1', '> two'], '']);
    },
  );

  test.each([
    ['a variable', "const { log } = console; console.log = (...all) => log('>', ...all);"],
    [
      'a bound function',
      "for (const k of ['log', 'info']) { const old = console[k].bind(console); console[k] = (...all) => old('>', ...all); }",
    ],
    [
      'another wrapper',
      "for (const more of [['>'], []]) { const old = console.log; console.log = (...all) => old(...more, ...all); }",
    ],
  ])('a preloaded wrapper that keeps the built-in in %s wraps it once', async (_, agent) => {
    const ran = await runScript('await forkoff([1], (n) => console.log(String(n)));', {
      flags: ['-r', './agent.cjs'],
      files: { 'agent.cjs': agent },
    });
    expect(ran).toMatchObject({ stdout: '> 1\n', stderr: '' });
  });

  test('output is kept in order, and workers are reused, though a preloaded agent has printed', async () => {
    const script = `const late = async (ms) => { await new Promise((go) => setTimeout(go, ms)); console.log(ms); return process.pid; };
      const call = () => forkoff([300, 1], late, { output: 'ordered' });
      const pids = new Set([...(await call()), ...(await call())]);
      console.log(pids.size <= 2);`;
    const files = { 'agent.cjs': "console.log('up'); console.error('up');" };
    const { stdout } = await runScript(script, { flags: ['-r', './agent.cjs'], files });
    expect(stdout.replaceAll('up\n', '')).toBe('300\n1\n300\n1\ntrue\n');
  });

  test("a thread sees the caller's terminal", async () => {
    const script = `Object.assign(process.stdout, { isTTY: true, columns: 71, rows: 9 });
      const look = () => [process.stdout.isTTY, process.stdout.getWindowSize(), process.stderr.isTTY ?? false];
      console.log(JSON.stringify(await forkoff([1], look, { backend: 'thread' })));`;
    expect(await printed(runScript(script))).toEqual([[true, [71, 9], false]]);
  });
});

describe.each(['process', 'thread'])('signals, on %s', (backend) => {
  const reasonOf = (signal) => (signal.aborted ? signal.reason : once(signal, 'abort').then(() => signal.reason));

  test('a captured one aborts with the caller, and keeps no listener', async () => {
    const [dir, controller, idle] = [folder(), new AbortController(), new AbortController().signal];
    const [{ signal }, past] = [controller, AbortSignal.abort('past')];
    const call = forkoff([1], async (n) => (mark(dir, n), [await reasonOf(signal), past.reason, idle.aborted]), {
      backend,
    });
    await seen(dir, 1);
    controller.abort(new RangeError('enough'));
    expect(await call).toEqual([[new RangeError('enough'), 'past', false]]);
    expect(getEventListeners(idle, 'abort')).toEqual([]);
  });

  test('a controller that one item aborts does so for the caller, and for the other items', async () => {
    const controller = new AbortController();
    const fn = (n) => (n === 1 ? controller.abort('found') : reasonOf(controller.signal));
    expect([await forkoff([0, 1], fn, { backend }), controller.signal.reason]).toEqual([['found', undefined], 'found']);
  });

  test("one in a task's arguments is followed for as long as the task runs", async () => {
    const [dir, controller] = [folder(), new AbortController()];
    const { signal } = controller;
    const work = openPool({ processes: 1, backend }).wrap((given, waits) =>
      waits ? (mark(dir, 1), reasonOf(given)) : { given },
    );
    expect((await work(signal, false)).given).toBe(signal);
    await waitFor(() => getEventListeners(signal, 'abort').length === 0);
    const task = work(signal, true);
    await seen(dir, 1);
    controller.abort('late');
    expect(await task).toBe('late');
  });

  test('one that is made in a worker cannot be returned', async () => {
    const error = await failure(forkoff([1], () => sleep(1).then(() => AbortSignal.abort()), { backend }));
    expect(error).toMatchObject({ name: 'TransferError', path: 'result' });
  });
});

describe('descriptors', () => {
  test("a number that both sides have open never reaches the worker's file, which other tasks go on using", async () => {
    const script = `const pool = new Pool({ processes: 1, setup: () => [fs.openSync('own', 'w'), fs.openSync('/dev/zero', 'r')] });
      const [own, device] = await pool.run(() => lib.currentWorker().state);
      let fd; do fd = fs.openSync('callers', 'w'); while (fd < own);
      fs.openSync('callers', 'w');
      const write = pool.wrap(() => fs.writeSync(fd, 'wrong'));
      const code = await write().catch((error) => error.code);
      const use = () => { const [file, zeros] = lib.currentWorker().state; return fs.writeSync(file, 'right') + fs.readSync(zeros, Buffer.alloc(1)); };
      console.log(JSON.stringify([fd === own, code, await pool.run(use), fs.readFileSync('own', 'utf8')]));`;
    expect(await printed(runScript(script))).toEqual([true, 'ERR_FORKOFF_CAPTURE', 6, 'right']);
  });

  test('one that is passed as an argument fails, though the worker has files of its own', async () => {
    const script = `const pool = new Pool({ processes: 1, setup: () => void Array.from({ length: 60 }, () => fs.openSync('own', 'w')) });
      const write = pool.wrap((fd) => fs.writeSync(fd, 'wrong'));
      await pool.run(() => {});
      const fd = Array.from({ length: 30 }, () => fs.openSync('callers', 'w')).at(-1);
      console.log(JSON.stringify([await write(fd).catch((error) => error.code), fs.readFileSync('own', 'utf8')]));`;
    expect(await printed(runScript(script))).toEqual(['EBADF', '']);
  });
});
