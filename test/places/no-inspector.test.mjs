// Where there is no inspector, a function is named as { module, export }.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { logged } from '../support/items.mjs';
import { available, works } from '../support/places.mjs';
import { isAlive, printed, project, root, start, waitFor } from '../support/project.mjs';

const WORK = `import fs from 'node:fs';
  export const twice = ({ n }) => ({ n: n * 2, at: new Date(n), all: new Map([[n, [n]]]) });
  export class Box { constructor(n) { this.n = n; } next() { return new Box(this.n + 1); } }
  export const next = (box) => box.next();
  export const hidden = () => { throw new (class Hidden extends Error { status = 404; })('gone'); };
  export const bytes = (size) => Buffer.alloc(size, 1);
  export const say = (n) => console.log('item', n);
  export const fail = () => { throw Object.assign(new RangeError('no'), { code: 'NO' }); };
  export const exit = () => process.exit(3);
  export const spin = (isLogged) => { if (isLogged) fs.appendFileSync('log', process.pid + '\\n'); for (;;); };`;
const HEAD = `import { forkoff, Pool } from 'forkoff';
  const named = (name) => ({ module: new URL('./work.mjs', import.meta.url), export: name });
  const print = (value) => console.log(JSON.stringify(value));
  const failure = (call) => call.then(() => ({}), (error) => error);\n`;

const known = (...flags) => flags.filter((flag) => process.allowedNodeEnvironmentFlags.has(flag));
const permission = (cwd) => [
  known('--permission', '--experimental-permission')[0],
  ...[cwd, root.replace(/\/$/, '')].map((dir) => `--allow-fs-read=${dir}/*`),
  `--allow-fs-write=${cwd}/*`,
  ...known('--allow-child-process', '--allow-net'),
];
const bun = process.env.FORKOFF_BUN ?? 'bun';
const hasBun = available(works(bun, '--version'), 'Bun');

describe.for([
  ['the permission model, with only the project to read', true, process.execPath, permission],
  ['Bun', hasBun, bun, () => []],
])('under %s', ([, isThere, command, flagsFor]) => {
  function begin(code) {
    const cwd = project({ 'main.mjs': HEAD + code, 'work.mjs': WORK });
    return { cwd, ...start([...flagsFor(cwd), 'main.mjs'], { cwd, command }) };
  }
  const it = test.runIf(isThere);

  it('a closure is refused with the way out, and the caller ends', async () => {
    const code = 'const { code, message } = await failure(forkoff([1], (n) => n)); print([code, message]);';
    expect(await printed(begin(code).ended)).toEqual([
      'ERR_FORKOFF_CAPTURE',
      expect.stringContaining('{ module, export }'),
    ]);
  });

  it('calls, pools and both strategies give their results', async () => {
    const code = `const [{ n, at, all }] = await forkoff([{ n: 2 }, { n: 3 }], named('twice'));
      const sizes = [];
      for (const strategy of ['pipe', 'file']) sizes.push((await forkoff([5e6], named('bytes'), { strategy, tmpdir: '.' }))[0].length);
      print([n, at.getTime(), all.get(2), sizes, (await new Pool(1).wrap(named('twice'))({ n: 4 })).n]);`;
    expect(await printed(begin(code).ended)).toEqual([4, 2, [2], [5e6, 5e6], 8]);
  });

  it("the module's classes cross, an error of another keeps its fields, and a checkpoint resumes", async () => {
    const code = `import { Box } from './work.mjs';
      const [box] = await forkoff([new Box(1)], named('next'));
      const { message, status } = await failure(forkoff([1], named('hidden')));
      const resume = () => forkoff.settled([{ n: 1 }], named('twice'), { checkpoint: 'kept' });
      await resume();
      print([box instanceof Box, box.n, message, status, (await resume())[0].attempts]);`;
    expect(await printed(begin(code).ended)).toEqual([true, 2, 'gone', 404, 0]);
  });

  it('errors, deaths and timeouts are told apart', async () => {
    const code = `const errors = await Promise.all(['fail', 'exit', 'spin'].map((name) => failure(forkoff([0], named(name), { timeout: 1000 }))));
      print([errors[0] instanceof RangeError, ...errors.map(({ code }) => code)]);`;
    expect(await printed(begin(code).ended)).toEqual([true, 'NO', 'ERR_FORKOFF_WORKER_DIED', 'ERR_FORKOFF_TIMEOUT']);
  });

  it('output is ordered or ignored', async () => {
    const code = "for (const output of ['ordered', 'ignore']) await forkoff([1, 2, 3], named('say'), { output });";
    expect((await begin(code).ended).stdout).toBe('item 1\nitem 2\nitem 3\n');
  });

  it("busy workers and their folder go with the caller's death", async () => {
    const { cwd, child } = begin("await forkoff([1, 1], named('spin'), { strategy: 'file', tmpdir: '.' });");
    const folders = () => fs.readdirSync(cwd).filter((name) => name.startsWith('forkoff'));
    await waitFor(() => logged(cwd).length === 2);
    expect(folders()).toHaveLength(1);
    child.kill('SIGKILL');
    await waitFor(() => !logged(cwd).map(Number).some(isAlive) && folders().length === 0);
  });
});

describe.runIf(hasBun)('under Bun alone', () => {
  const run = (code) =>
    start(['main.mjs'], { cwd: project({ 'main.mjs': HEAD + code, 'work.mjs': WORK }), command: bun }).ended;

  test("collecting ended workers closes none of the caller's files", async () => {
    const code = `import fs from 'node:fs';
      for (let n = 0; n < 8; n++) await forkoff([{ n }, { n }], named('twice'));
      const files = Array.from({ length: 32 }, () => fs.openSync('work.mjs'));
      for (let n = 0; n < 3; n++) { Bun.gc(true); await forkoff([{ n }], named('twice')); }
      print(files.filter((file) => fs.fstatSync(file).isFile()).length);`;
    expect(await printed(run(code))).toBe(32);
  });

  test('a process that ends its own tree is killed, not left stopped', async () => {
    const file = JSON.stringify(`${root}src/common/process-tree.ts`);
    expect((await run(`(await import(${file})).endTrees([process.pid]);`)).signal).toBe('SIGKILL');
  });
});
