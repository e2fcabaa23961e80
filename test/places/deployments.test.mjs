import fs from 'node:fs';
import path from 'node:path';
import { nodeFileTrace } from '@vercel/nft';
import { expect, test } from 'vitest';
import { canFork } from '../support/forked.mjs';
import { packageOf } from '../support/packages.mjs';
import { folder, installed, printed, project, root, run, runScript } from '../support/project.mjs';

const MAJOR = Number.parseInt(process.versions.node, 10);
/** It needs the parser, the limiter and the errors' summaries. */
const USE = `import { times } from 'kit'; const rate = 3;
  const all = await forkoff.settled([1, 2], async (n) => { if (n > 1) throw new Error('no'); return times(n, rate); }, { concurrency: 2 });
  console.log(JSON.stringify(all.map(({ value, reason }) => value ?? reason.message)));`;
const FORKS = `import { currentWorker, forkoff } from 'forkoff';
  console.log(JSON.stringify(await forkoff([1], () => Boolean(currentWorker().isForked), { backend: 'fork' })));`;
const files = packageOf('kit', 'export const times = (a, b) => a * b;');

test('a deployment that holds only the traced files runs', async () => {
  const [source, target] = [
    folder({ 'main.mjs': `import { forkoff } from 'forkoff'; ${USE}`, 'forks.mjs': FORKS, ...files }),
    folder(),
  ];
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(root, name), path.join(source, 'node_modules/forkoff', name), { recursive: true });
  for (const name of ['acorn', 'acorn-import-phases'])
    fs.cpSync(installed(name), path.join(source, 'node_modules', name), { recursive: true });
  const { fileList } = await nodeFileTrace(
    ['main.mjs', 'forks.mjs'].map((name) => path.join(source, name)),
    { base: source },
  );
  for (const file of fileList) fs.cpSync(path.join(source, file), path.join(target, file));
  expect(await printed(run(['main.mjs'], { cwd: target }))).toEqual([3, 'no']);
  expect(await printed(run(['forks.mjs'], { cwd: target }))).toEqual([canFork]);
});

test('all works where require() cannot load an ES module', async () => {
  expect(await printed(runScript(USE, { files, flags: ['--no-experimental-require-module'] }))).toEqual([3, 'no']);
});

test('a single executable is not started again, and has threads', async () => {
  const script = `process.getBuiltinModule('node:sea').isSea = () => true;
    console.log(JSON.stringify([await forkoff([1], (n) => n).catch((error) => error.message), await forkoff([1], (n) => n, { backend: 'thread' })]));`;
  expect(await printed(runScript(script))).toEqual([expect.stringMatching(/single executable.*'thread'/), [1]]);
});

test('the value of a flag that workers do without goes with it', async () => {
  const script = `process.execArgv.push('--test-global-setup', 'missing.mjs', '--no-warnings', '--inspect_port', '0');
    console.log(JSON.stringify(await forkoff([1], () => process.execArgv)));`;
  expect(await printed(runScript(script))).toEqual([['--no-warnings']]);
});

test.runIf(MAJOR >= 24)("Node's configuration file is found though workers have another folder", async () => {
  const script = `console.log(JSON.stringify(await forkoff([1], () => process.cwd().endsWith('sub'), { cwd: 'sub' })));`;
  const options = {
    files: { 'node.config.json': '{}', 'sub/.keep': '' },
    flags: ['--experimental-default-config-file'],
  };
  expect(await printed(runScript(script, options))).toEqual([true]);
});

test('an entry point that a bundler has copied alone finds the installed forkoff, or says what to do', async () => {
  const copied = {
    'out/entry.mjs': fs.readFileSync(path.join(root, 'dist/index.mjs')),
    'out/main.mjs': `import { forkoff } from './entry.mjs'; console.log(JSON.stringify(await forkoff([1], (n) => n)));`,
  };
  expect(await printed(run(['out/main.mjs'], { cwd: project(copied) }))).toEqual([1]);
  expect((await run(['out/main.mjs'], { cwd: folder(copied) })).stderr).toMatch(/WorkerStartError.*external/);
});

test("a launcher that reads its settings beside the script finds the caller's in a worker", async () => {
  const cwd = project({
    'launch.cjs': `const path = require('node:path'), script = path.resolve(process.argv[2]);
      require.extensions['.word'] = (module) => { module.exports = require(path.join(path.dirname(script), 'settings.json')); };
      process.execArgv.push(__filename);
      process.argv.splice(1, 2, script);
      require('node:module').runMain();`,
    'app/settings.json': '"of the app"',
    'app/a.word': '',
    'app/main.cjs': `const { forkoff } = require('forkoff'), read = () => require('./a.word');
      forkoff.all([read, () => forkoff([1], read)]).then((all) => console.log(JSON.stringify(all)));`,
  });
  expect(await printed(run(['launch.cjs', 'app/main.cjs'], { cwd }))).toEqual(['of the app', ['of the app']]);
});
