// Bundles src/ into a few CommonJS chunks that load on first use, so that a caller and each worker pay only for what
// they run.
//
// esbuild does the bundling, but not the splitting: a bundler's own chunks load each other eagerly, which slows a cold
// start, or through an `import()`, which capture cannot wait for.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { LOADER, lazily } from './lazy-imports.mjs';

/** The folders under src/ that each chunk is made of. A folder that is not listed goes with the one above it. */
const CHUNKS = {
  [LOADER]: ['load'],
  base: ['common', 'wire'],
  call: ['options', 'program', 'schedule', 'iterable', 'backends', 'display', 'pool', 'packages/caller'],
  codec: ['objects', 'inspect', 'codec'],
  kinds: ['codec/objects'],
  capture: ['capture', 'writes'],
  child: ['child', 'common/hooks', 'packages/worker', 'packages/fresh-import'],
  fork: ['fork'],
  forked: ['fork/worker'],
  identity: ['fork/identity'],
  addresses: ['capture/naming', 'capture/modules', 'capture/builtins/addresses'],
  closures: ['capture/closure', 'capture/classes', 'capture/compile'],
  syntax: ['syntax', 'capture/source', 'writes/syntax'],
  packages: ['packages'],
  'local-writes': ['writes/local'],
  bytes: ['writes/bytes'],
  merge: ['writes/merge'],
  'shared-state': ['shared-state'],
  cluster: ['cluster'],
  jobs: ['jobs', 'cli', 'checkpoint'],
  vendor: ['vendor'],
};
/** Constants only: each chunk gets its own copy, so that they are inlined. */
const COPIED = ['codec/tags', 'capture/source/names', 'common/limits', 'load/runtime', 'writes/merge/ops'];

const modules = readdirSync('src', { recursive: true })
  .filter((file) => file.endsWith('.ts') && path.dirname(file) !== '.')
  .map((file) => file.slice(0, -3).replaceAll(path.sep, '/'))
  .filter((name) => !COPIED.includes(name));

function chunkOf(name) {
  const folder = path.posix.dirname(name);
  if (folder === '.') throw new Error(`No chunk has the folder src/${name}. Add it to CHUNKS.`);
  return Object.keys(CHUNKS).find((chunk) => CHUNKS[chunk].includes(folder)) ?? chunkOf(folder);
}

function linker(chunk) {
  const onResolve = ({ path: specifier, resolveDir }) => {
    const name = path.relative('src', path.join(resolveDir, specifier)).replaceAll(path.sep, '/');
    const isElsewhere = modules.includes(name) && chunkOf(name) !== chunk;
    return isElsewhere ? { path: `chunk:${chunkOf(name)}:${name}`, external: true, sideEffects: false } : undefined;
  };
  return { name: 'chunks', setup: (hooks) => hooks.onResolve({ filter: /^\./ }, onResolve) };
}

/** Those of the packages that have been bundled. */
function licencesOf({ inputs }) {
  const roots = new Set(Object.keys(inputs).flatMap((file) => /^.*node_modules\/[^/]+/.exec(file) ?? []));
  const textOf = (root) =>
    readFileSync(`${root}/${readdirSync(root).find((name) => /^licen[cs]e/i.test(name))}`, 'utf8');
  return [...roots].map((root) => `\n/*! ${path.basename(root)}\n${textOf(root)}*/\n`).join('');
}

/** Bundles `contents`, whose imports are relative to src/. What other chunks hold is left to them. */
export async function bundle(file, contents, chunk) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: path.resolve('src') },
    bundle: true,
    write: false,
    packages: chunk === 'vendor' ? 'bundle' : 'external',
    metafile: true,
    platform: 'node',
    target: 'node20.19',
    banner: { js: '"use strict";' },
    plugins: [linker(chunk)],
  });
  writeFileSync(file, lazily(outputFiles[0].text, chunk) + licencesOf(metafile));
}

/** By module, the names of the values that it exports. */
export async function exportsOf(names) {
  const entryPoints = names.map((name) => `src/${name}.ts`);
  const { metafile } = await build({ entryPoints, outdir: 'dist', format: 'esm', write: false, metafile: true });
  const outputs = Object.values(metafile.outputs);
  return new Map(outputs.map(({ entryPoint, exports }) => [names[entryPoints.indexOf(entryPoint)], exports]));
}

export async function buildChunks() {
  const exported = await exportsOf(modules);
  for (const chunk of Object.keys(CHUNKS)) {
    const own = modules.filter((name) => chunkOf(name) === chunk);
    const parts = own.map((name, at) => {
      const members = exported.get(name).map((key) => `${key}: m${at}.${key}`);
      return `import * as m${at} from './${name}'; module.exports['${name}'] = { ${members} };`;
    });
    await bundle(`dist/forkoff-${chunk}.cjs`, parts.join('\n'), chunk);
  }
}
