// The process that imports packages afresh, and the cache of its answers.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { COMPARE, outcomeOf, packageOf } from '../support/packages.mjs';
import {
  folder,
  isAlive,
  PRELUDE,
  printed,
  project,
  run,
  runScript,
  waitFor,
  writeFiles,
} from '../support/project.mjs';

const LOGS = "import { appendFileSync } from 'node:fs';";
const SETTING = 'let k = 1; export const set = (to) => { k = to; }, times = (n) => n * k;';
const MAIN = `${PRELUDE} import * as kit from 'kit'; kit.set(3); console.log(JSON.stringify(await forkoff([1], (n) => kit.times(n))));`;

/** Runs main.mjs with a cache of its own. Gives what it printed, and how many fresh imports it took. */
function runner(files) {
  const [cwd, cache] = [project(files), folder()];
  const go = async (env = {}, args = []) => {
    const ended = await run(['main.mjs', ...args], {
      cwd,
      env: { XDG_CACHE_HOME: cache, NODE_DEBUG: 'forkoff', ...env },
    });
    return { value: await printed(ended), imports: ended.stderr.match(/afresh/g)?.length ?? 0 };
  };
  return { cwd, cache, go };
}

test('one serves for all the packages of a call, and for the next run', async () => {
  const names = ['a', 'b', 'c', 'd'];
  const { go } = runner({
    ...Object.assign(...names.map((name) => packageOf(name, SETTING))),
    'main.mjs': `${PRELUDE} ${names.map((name) => `import * as ${name} from '${name}'; ${name}.set(2);`).join('')}
      console.log(await forkoff([1], (n) => ${names.map((name) => `${name}.times(n)`).join('+')}));`,
  });
  expect([await go(), await go()]).toEqual([
    { value: [8], imports: 1 },
    { value: [8], imports: 0 },
  ]);
});

test('none is needed for a package that only fn uses', async () => {
  const { go } = runner({ ...packageOf('kit', SETTING), 'main.mjs': MAIN.replace('kit.set(3);', '/* kit.set(3) */') });
  expect(await go()).toEqual({ value: [1], imports: 0 });
});

test.each([
  ['the environment', 'Number(process.env.START ?? 3)', ({ go }) => go({ START: '5' })],
  ['the arguments', 'Number(process.argv[2] ?? 3)', ({ go }) => go({}, ['5'])],
  [
    'a file that it reads',
    "Number(fs.readFileSync('start', 'utf8'))",
    ({ go, cwd }) => (fs.writeFileSync(path.join(cwd, 'start'), '5'), go()),
  ],
  [
    'a file that it looks for',
    "fs.existsSync('more') ? 5 : 3",
    ({ go, cwd }) => (fs.writeFileSync(path.join(cwd, 'more'), ''), go()),
  ],
])('what is cached does not hold once %s changes', async (_, start, again) => {
  // The first import starts at the caller's own setting, so a stale description would show no change.
  const source = `import fs from 'node:fs'; ${SETTING.replace('k = 1', `k = ${start}`)}`;
  const program = runner({ ...packageOf('kit', source), 'main.mjs': MAIN, start: '3' });
  expect([(await program.go()).value, await again(program)]).toEqual([[3], { value: [3], imports: 1 }]);
});

test('the cache holds no value in the clear, and a damaged entry is made again', async () => {
  const source = `${SETTING} export const token = process.env.TOKEN;`;
  const { go, cache } = runner({ ...packageOf('kit', source), 'main.mjs': MAIN });
  await go({ TOKEN: 'made-up-secret' });
  const entries = fs.readdirSync(path.join(cache, 'forkoff')).filter((name) => name.startsWith('import-'));
  const file = path.join(cache, 'forkoff', entries[0]);
  expect(fs.readFileSync(file, 'latin1')).not.toContain('made-up-secret');
  fs.truncateSync(file, fs.statSync(file).size - 20);
  expect(await go({ TOKEN: 'made-up-secret' })).toEqual({ value: [3], imports: 1 });
});

test.each([
  ['a random number', 'Math.floor(Math.random() * 2 ** 40)'],
  ['random bytes', "process.getBuiltinModule('crypto').randomBytes(8).toString('hex')"],
  ['its process id', "'p' + process.pid"],
])('each worker keeps %s that the package took at import', async (_, drawn) => {
  const source = `export const state = { seed: ${drawn}, level: 1 }, show = () => ({ ...state });`;
  const script = 'kit.state.level = 2; await compare(() => kit.show(), { isolate: true });';
  const { actual, expected } = await outcomeOf(source, script);
  expect(actual.map(({ level }) => level)).toEqual([2, 2]);
  expect(new Set([...actual, expected[0]].map(({ seed }) => seed)).size).toBe(3);
});

test('it prints nothing, and leaves no program or folder', async () => {
  const source = `${LOGS} import { mkdtempSync } from 'node:fs'; import { spawn } from 'node:child_process';
    if (process.execArgv.some((flag) => flag.includes('semi-space-size=64'))) {
      console.log('loading');
      mkdtempSync('scratch-');
      appendFileSync('pids', spawn(process.execPath, ['-e', 'setTimeout(() => {}, 60000)'], { stdio: 'ignore' }).pid + ' ');
    } ${SETTING}`;
  const { go, cwd } = runner({ ...packageOf('kit', source), 'main.mjs': MAIN });
  expect((await go()).value).toEqual([3]);
  const pids = fs.readFileSync(path.join(cwd, 'pids'), 'utf8').trim().split(' ');
  await waitFor(() => !pids.map(Number).some(isAlive));
  expect(fs.readdirSync(cwd).filter((name) => name.startsWith('scratch-'))).toEqual([]);
});

test("a package sees the caller's arguments while it loads", async () => {
  const { go } = runner({
    ...packageOf('kit', "export const isLoud = process.argv.includes('--loud'), show = () => isLoud;"),
    'main.mjs': `${PRELUDE} import { show } from 'kit'; console.log(await forkoff([1], () => show()));`,
  });
  expect((await go({}, ['--loud'])).value).toEqual([true]);
});

test.each([
  ['the size of a file', "fs.statSync('start').size > 1 ? 5 : 3", 'start'],
  ['`lstat`', "fs.lstatSync('more', { throwIfNoEntry: false }) ? 5 : 3", 'more'],
  [
    '`opendir`',
    "(dir = fs.opendirSync('list'), dir.readSync(), k = dir.readSync() ? 5 : 3, dir.closeSync(), k)",
    'list/b',
  ],
  ['`require.resolve`', "tried(() => require.resolve('peer') && 5)", 'node_modules/peer/index.js'],
  ['an optional dependency', "tried(() => require('peer') && 5)", 'node_modules/peer/index.js'],
])('a cached description that is outdated by %s is noticed, and made again', async (_, start, file) => {
  const source = `const fs = require('fs'), tried = (act) => { try { return act(); } catch { return 3; } }; let dir, k;
    k = ${start}; exports.set = (to) => { k = to; }; exports.times = (n) => n * k;`;
  const files = { ...packageOf('kit', source, { type: 'commonjs' }), 'main.mjs': MAIN, start: '3', 'list/a': '' };
  const [cwd, env] = [project(files), { XDG_CACHE_HOME: folder() }];
  const go = () => run(['main.mjs'], { cwd, env });
  expect([await go(), await go()]).toMatchObject(Array(2).fill({ stdout: '[3]\n', stderr: '' }));
  writeFiles(cwd, { [file]: '// more' });
  const { stdout, stderr } = await go();
  expect(stdout === '[3]\n' ? 'right' : stderr).toMatch(/^right$|FORKOFF_PACKAGE_CHANGED.*Make the call again/s);
  expect(await go()).toMatchObject({ stdout: '[3]\n', stderr: '' });
});

test.each([
  [
    'another version is told of',
    SETTING.replace('n * k', 'n * 200'),
    /FORKOFF_PACKAGE_CHANGED.*kit has changed on disk/,
  ],
  ['the same text is not', SETTING, /^$/],
])('when a package is replaced on disk during a call, %s', async (_, text, told) => {
  const main = `${PRELUDE} import * as kit from 'kit';
    const progress = ({ done }) => done === 1 && fs.writeFileSync('node_modules/kit/index.js', ${JSON.stringify(text)});
    await forkoff([1, 1, 1], (n) => kit.times(n), { processes: 1, recycle: { tasks: 1 }, progress });`;
  const cwd = project({ ...packageOf('kit', SETTING), 'main.mjs': main });
  expect((await run(['main.mjs'], { cwd })).stderr).toMatch(told);
});

test('a changed CommonJS package is compared with the cache turned off too', async () => {
  const files = packageOf('kit', 'let rate = 1; exports.set = (n) => { rate = n; }; exports.get = () => rate;', {
    type: 'commonjs',
  });
  const code = `import kit from 'kit'; ${COMPARE} kit.set(5); await compare(() => kit.get());`;
  const outcome = await printed(runScript(code, { files, env: { NODE_DISABLE_COMPILE_CACHE: '1' } }));
  expect(outcome).toEqual({ actual: [5, 5], expected: [5, 5], warnings: [] });
});
