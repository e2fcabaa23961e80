import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { canFork } from '../support/forked.mjs';
import { folder, installed, printed, root, run } from '../support/project.mjs';

const MINUTES = 240_000;
const USE = `const rate = 3; console.log(JSON.stringify(await forkoff([1, 2], (n) => n * rate)));`;

const env = { NODE_EXTRA_CA_CERTS: process.env.CERTIFICATES_FOR_NPM };

async function succeed(command, args, cwd, more) {
  const { status, stdout, stderr } = await run(args, { command, cwd, env: { ...env, ...more } });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

/** A git repository with the project's files as they are now. Packing builds, which must not disturb the other tests. */
async function checkout() {
  const dir = folder();
  for (const name of [
    'src',
    'native',
    'scripts',
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    '.gitignore',
    'README.md',
    'LICENSE',
  ]) {
    fs.cpSync(path.join(root, name), path.join(dir, name), { recursive: true });
  }
  await succeed(
    'sh',
    ['-c', 'git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm all'],
    dir,
  );
  return dir;
}

async function install(source, { flags = [], more, forks = canFork } = {}) {
  const cwd = folder({
    'package.json': '{}',
    'a.mjs': `import forkoff from 'forkoff'; ${USE}`,
    'readme.mjs': /^```js\n(.*?)^```/ms.exec(fs.readFileSync(path.join(root, 'README.md'), 'utf8'))[1],
    'forks.mjs': `import { currentWorker, forkoff } from 'forkoff';
      console.log(JSON.stringify(await forkoff([1], () => Boolean(currentWorker().isForked), { backend: 'fork' })));`,
    'b.cjs': `const { forkoff } = require('forkoff'); (async () => { ${USE} })();`,
  });
  await succeed('npm', ['install', '--prefer-offline', '--no-audit', ...flags, source], cwd, more);
  expect(await printed(run(['forks.mjs'], { cwd }))).toEqual([forks]);
  for (const file of ['a.mjs', 'b.cjs']) expect(await printed(run([file], { cwd }))).toEqual([3, 6]);
  expect(await printed(run(['readme.mjs'], { cwd }))).toBe(true);
  return cwd;
}

test('the packed package is clean, installs, runs and has the right types', { timeout: MINUTES }, async () => {
  const dir = await checkout();
  fs.symlinkSync(installed(''), path.join(dir, 'node_modules'));
  const tarball = path.join(dir, (await succeed('npm', ['pack', '--silent'], dir)).trim());
  await succeed(installed('.bin/publint'), ['run', tarball, '--strict'], dir);
  await succeed(installed('.bin/attw'), [tarball], dir);

  const cwd = await install(tarball, { flags: ['--ignore-scripts'] });
  expect(await succeed('npx', ['forkoff', '-v'], cwd)).toMatch(/^\d+\.\d+\.\d+\n$/);
  expect((await run(['-e', "import('forkoff/cluster')"], { cwd })).stderr).toContain('npm install bullmq ioredis\n');
  for (const name of ['types.mts', 'types.cts'])
    fs.copyFileSync(new URL('types.ts', import.meta.url), path.join(cwd, name));
  // As by default from TypeScript 6 on, `types` is empty: only what a file asks for is there.
  const compilerOptions = {
    noEmit: true,
    strict: true,
    exactOptionalPropertyTypes: true,
    module: 'nodenext',
    target: 'esnext',
    lib: ['esnext'],
    types: [],
  };
  fs.writeFileSync(
    path.join(cwd, 'tsconfig.json'),
    JSON.stringify({ compilerOptions, files: ['types.mts', 'types.cts'] }),
  );
  await succeed(installed('.bin/tsc'), [], cwd);
});

test('it installs from a git URL', { timeout: MINUTES }, async () => {
  await install(`git+file://${await checkout()}`);
});

test('it installs from a git URL where there is no compiler, and spawns', { timeout: MINUTES }, async () => {
  await install(`git+file://${await checkout()}`, {
    more: { CC: 'no-such-compiler', FORKOFF_NEEDS_ALL: '' },
    forks: false,
  });
});
