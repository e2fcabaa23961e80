import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { perProcess } from 'forkoff';
import { describe, expect, test } from 'vitest';
import { cli, printed, project, run, runScript } from '../support/project.mjs';

/** `open` makes something that cannot be copied. `events` gives what each worker has logged, in order. */
const KIT = `import net from 'node:net';
const { perProcess } = lib;
const log = (word) => fs.appendFileSync('log', process.pid + ' ' + word + '\\n');
const open = (name = '') => (log('open' + name), Object.assign(new net.Socket(), { pid: process.pid }));
const close = async (link) => { await new Promise((done) => setTimeout(done, 20)); log(link.pid === process.pid ? 'close' : 'wrong'); };
const events = () => {
  const byPid = {};
  for (const line of fs.readFileSync('log', 'utf8').trim().split('\\n')) (byPid[line.split(' ')[0]] ??= []).push(line.split(' ')[1]);
  delete byPid[process.pid];
  return Object.values(byPid).map(String);
};
const print = (...values) => console.log(JSON.stringify(values));
`;
const outcome = (code) => printed(runScript(KIT + code));

describe('perProcess', () => {
  test('each worker makes the value before setup, and disposes of it after teardown', async () => {
    const code = `const link = perProcess(open, { dispose: close });
      const options = { processes: 2, setup: () => log('setup'), teardown: () => log('teardown') };
      const rows = await forkoff([1, 2, 3, 4], () => [link.pid === process.pid, link], options);
      print(rows.every(([isOwn, back]) => isOwn && back === link), events());`;
    expect(await outcome(code)).toEqual([true, Array(2).fill('open,setup,teardown,close')]);
  });

  test('a value that fn does not reach is not made', async () => {
    expect(
      await outcome('const link = perProcess(open); const by = 2; print(await forkoff([1], (n) => n * by), events());'),
    ).toEqual([[2], []]);
  });

  test.each([
    ['awaited', 'const link = await perProcess(async () => open(await name));', 'link.pid'],
    ['left as a promise', 'const link = perProcess(async () => open(await name));', '(await link).pid'],
    ['a function', 'const link = perProcess(() => { const made = open(1); return () => made.pid; });', 'link()'],
    ['deep in an object', "const all = new Map([['a', [perProcess(() => open(1))]]]);", "all.get('a')[0].pid"],
  ])('%s', async (_, make, use) => {
    const code = `const name = Promise.resolve(1); ${make}
      print(await forkoff([1, 2], async () => ${use} === process.pid, { processes: 1 }), events());`;
    expect(await outcome(code)).toEqual([[true, true], ['open1']]);
  });

  test('in items, and in { module } calls', async () => {
    const code = `const link = perProcess(open, { dispose: close });
      fs.writeFileSync('work.mjs', 'export default ({ link }) => link.pid === process.pid');
      print(await forkoff([{ link }, { link }], { module: fs.realpathSync('work.mjs') }, { processes: 1 }), events());`;
    expect(await outcome(code)).toEqual([[true, true], ['open,close']]);
  });

  test('values that need each other, and the object that holds them', async () => {
    const code = `class Shop {
        name = 'A';
        #db = perProcess(() => this.connect(), { dispose: () => close(this.#db) });
        query = perProcess(() => ({ link: open('B'), db: this.#db }), { dispose: () => log('unprepare') });
        connect() { return open(this.name + (this.query ?? '')); }
        run() { return forkoff([1], () => [this.query.db === this.#db, this.#db.pid === process.pid]); }
      }
      print(await new Shop().run(), events());`;
    expect(await outcome(code)).toEqual([[[true, true]], ['openA,openB,unprepare,close']]);
  });

  test('make, fn and dispose share their variables', async () => {
    const code = `let uses = 0;
      const link = perProcess(() => ((uses = 10), Object.assign(open(), { self: () => link })), { dispose: () => log(uses) });
      print(await forkoff([1, 2], () => [++uses, link.self() === link], { processes: 1, warnings: false }), events());`;
    expect(await outcome(code)).toEqual([
      [
        [11, true],
        [12, true],
      ],
      ['open,12'],
    ]);
  });

  test("a pool's worker makes it once, for all its tasks and calls", async () => {
    const code = `const link = perProcess(open, { dispose: close });
      const pool = new Pool({ processes: 1, setup: () => log('setup') });
      const isOwn = () => link.pid === process.pid;
      const all = await Promise.all([pool.run(isOwn), pool.run(isOwn), pool.wrap(isOwn)(), forkoff([1], isOwn, { pool })]);
      await pool.close();
      print(all.flat(), events());`;
    expect(await outcome(code)).toEqual([[true, true, true, true], ['setup,open,close']]);
  });

  test('threads, fork, later, a nested call, the inline back end and a checkpoint', async () => {
    const code = `const where = () => process.pid + ' ' + process.getBuiltinModule('worker_threads').threadId;
      const link = perProcess(() => Object.assign(open(), { at: where() }));
      const isOwn = () => link.at === where();
      print(
        ...(await forkoff([1], isOwn, { backend: 'thread' })),
        ...(await forkoff([1], isOwn, { backend: 'inline' })),
        ...(await forkoff([link], (each) => each.at === where(), { checkpoint: 'kept' })),
        ...(await forkoff([1], async () => (await forkoff([1], isOwn))[0])),
        await fork(isOwn).result,
        await later(isOwn),
      );`;
    expect(await outcome(code)).toEqual(Array(6).fill(true));
  });

  test('the command', async () => {
    const script = `import * as lib from 'forkoff'; import fs from 'node:fs'; ${KIT}
      const link = perProcess(open, { dispose: close });
      export const dispatch = () => ['a', 'b'];
      export const perform = () => log(link.pid === process.pid);
      process.on('exit', () => fs.writeFileSync('events', JSON.stringify(events())));`;
    const cwd = project({ 'job.mjs': script });
    expect((await run([cli, 'job.mjs', '--workers', '1'], { cwd })).status).toBe(0);
    expect(JSON.parse(readFileSync(join(cwd, 'events'), 'utf8'))).toEqual(['open,true,true,close']);
  });

  test('an error in make or dispose fails the call', async () => {
    const code = `const caller = process.pid;
      const fail = (word) => { if (process.pid !== caller) throw new RangeError(word); return {}; };
      const [a, b] = [perProcess(() => fail('make')), perProcess(() => ({}), { dispose: () => fail('dispose') })];
      const [first, second] = await Promise.all([forkoff([1], () => a).catch((e) => e), forkoff([1], () => b).catch((e) => e)]);
      print(first.code, first.cause.message, second.message);`;
    expect(await outcome(code)).toEqual(['ERR_FORKOFF_WORKER_START', 'make', 'dispose']);
  });

  test('what make cannot take along is named', async () => {
    const code = `const socket = new net.Socket(); const link = perProcess(() => ({ socket }));
      print(await forkoff([1], () => link.socket.pending).catch((error) => error.message));`;
    expect((await outcome(code))[0]).toMatch(
      /`socket` \(in a function given to perProcess, main.mjs:\d+\), a net.Socket/,
    );
  });

  test.each([
    [[{}], /takes a function/],
    [[() => 3], /an object or a function, not 3/],
    [[() => ({}), { close() {} }], /no option 'close'/],
    [[() => ({}), { dispose: true }], /`dispose` must be a function/],
  ])('refuses %o', (args, message) => expect(() => perProcess(...args)).toThrow(message));
});
