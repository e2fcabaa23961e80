// The packed package, as other package managers lay it out.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { installed, launch, root, writeFiles } from '../support/project.mjs';

const MINUTES = 240_000;
const USE = `dayjs.extend(utc); marked.use({ breaks: true });
  class Page { constructor(html) { this.html = html; } }
  const all = await forkoff([0, 1], (n) => [new Page(marked.parseInline('a\\nb')), dayjs.utc(n)], { concurrency: 2 });
  const error = await forkoff([1], async () => { throw new RangeError((await import('semver')).default.valid('1.0.0')); }).catch((thrown) => thrown);
  const [[page, day]] = all;
  console.log(page instanceof Page && page.html, dayjs.isDayjs(day) && day.format(), error instanceof RangeError && error.message);`;
const IMPORTS = "import dayjs from 'dayjs'; import utc from 'dayjs/plugin/utc.js'; import { marked } from 'marked';";
const FILES = {
  'a.mjs': `import { forkoff } from 'forkoff'; ${IMPORTS} ${USE}`,
  'b.cjs': `const { forkoff } = require('forkoff'), dayjs = require('dayjs'), utc = require('dayjs/plugin/utc');
    import('marked').then(async ({ marked }) => { ${USE} });`,
  'c.mjs':
    "import { forkoff } from 'forkoff'; console.log(...(await forkoff([0], { module: new URL('job.mjs', import.meta.url), export: 'year' })));",
  'd.mjs': `import { forkoff } from 'forkoff'; import { minimatch } from 'minimatch';
    const only = await forkoff(['a'], (name) => minimatch(name, '{a,b}'));
    const { Minimatch } = await import('minimatch'); const pattern = new Minimatch('{a,b}');
    const { readFileSync, default: fs } = await import('node:fs'); const file = new URL(import.meta.resolve('semver/package.json'));
    const read = await forkoff([1], () => JSON.parse(readFileSync(file, 'utf8')).name + fs.existsSync(file));
    const died = await forkoff([1], () => new Promise(() => setTimeout(() => { throw new Error('late'); }))).catch((error) => error);
    console.log(...only, ...(await forkoff(['b', 'c'], (name) => pattern.match(name))), died.cause.message, ...read);`,
  'job.mjs': `${IMPORTS} dayjs.extend(utc); export const year = (ms) => dayjs.utc(ms).year();
    export const dispatch = () => [0]; export const perform = (ms) => console.log(year(ms));`,
};

async function output(command, args, cwd, env) {
  const { status, stdout, stderr } = await launch(args, { command, cwd, env }).ended;
  expect(status, stdout + stderr).toBe(0);
  expect(stderr).not.toContain('ForkoffWarning');
  return stdout.trim();
}

const manifestOf = (from) => JSON.parse(fs.readFileSync(path.join(from, 'package.json')));
const tarballs = {};
let dir;

/** Packs a package and all that it needs, from what is installed here, so that no registry is asked. */
async function pack(name, from = installed(name), parts = ['.']) {
  if (tarballs[name]) return;
  const file = path.join(dir, `${name.replace('/', '-')}.tgz`);
  tarballs[name] = `file:${file}`;
  await output('tar', ['-czf', file, ...parts.map((part) => path.join(path.basename(from), part))], path.dirname(from));
  for (const each of Object.keys(manifestOf(from).dependencies ?? {})) {
    const folders = createRequire(path.join(from, 'index.js')).resolve.paths(each);
    await pack(each, folders.map((folder) => path.join(folder, each)).find(fs.existsSync));
  }
}

beforeAll(async () => {
  dir = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), 'test-')));
  await pack('forkoff', root, ['dist', 'package.json']);
  for (const name of ['dayjs', 'marked', 'semver', 'minimatch']) await pack(name);
});

afterAll(() => fs.rmSync(dir, { recursive: true, force: true }));

describe.for([
  ['pnpm', ['install', '--offline', '--store-dir', '../store'], 'node_modules/.pnpm'],
  ['yarn', ['install'], '.pnp.cjs'],
])('installed by %s', ([name, install, sign]) => {
  const manager = (...args) =>
    output(installed(`.bin/${name}`), args, path.join(dir, name), {
      YARN_ENABLE_NETWORK: 'false',
      YARN_GLOBAL_FOLDER: path.join(dir, 'store'),
      YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
      YARN_ENABLE_TELEMETRY: 'false',
    });

  beforeAll(async () => {
    const { forkoff, dayjs, marked, semver, minimatch } = tarballs;
    const manifest = { dependencies: { forkoff, dayjs, marked, semver, minimatch }, resolutions: tarballs };
    writeFiles(path.join(dir, name), { ...FILES, 'package.json': JSON.stringify(manifest) });
    await manager(...install);
    expect(fs.existsSync(path.join(dir, name, sign))).toBe(true);
  }, MINUTES);

  test.each(['a.mjs', 'b.cjs'])('a closure over configured packages runs from %s', async (file) => {
    expect(await manager('exec', 'node', file)).toBe('a<br>b 1970-01-01T00:00:00Z 1.0.0');
  });

  test('an ES module that imports other packages is carried, and a death has its cause', async () => {
    expect(await manager('exec', 'node', 'd.mjs')).toBe('true true false late semvertrue');
  });

  test('{ module, export } and the command run', async () => {
    expect([await manager('exec', 'node', 'c.mjs'), await manager('exec', 'forkoff', 'job.mjs')]).toEqual([
      '1970',
      '1970',
    ]);
  });
});
