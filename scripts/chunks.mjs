// Bundles src/ into a few CommonJS chunks that load on first use, so that a caller and each worker pay only for what
// they run.
//
// esbuild does the bundling, but not the splitting. A bundler's own chunks load each other eagerly, or through an
// `import()`, which capture cannot wait for. Split by rolldown, a cold start measured a third slower than this with no
// code cache, and more than half slower than this with one.
import { readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { LOADER, lazily } from './lazy-imports.mjs';

const anyOf = (...patterns) => new RegExp(`^(${patterns.join('|')})$`);

/** A module belongs to the first chunk that matches it. */
const CHUNKS = {
  [LOADER]: anyOf('load/.*'),
  base: anyOf(
    'common/(lazy|dependency|debug|values|context|clock|spare-timer|process-settings|node-modules|urls|descriptors|process-tree)',
    'wire/(frame|pipe|file)',
    'writes/notes',
    'capture/(plan|segment|patches|transfer|inspect/session|modules/externals)',
    'capture/codec/(writer|reader|table|loan|encoding|encoder|decoding|decoder|shapes|by-reference|extra-keys|detours)',
  ),
  changes: anyOf('capture/changes/(?!plan-packages|own-code).*', 'child/reference'),
  child: anyOf('child/(?!descriptors|pace|leash).*'),
  call: anyOf(
    'common/(errors|text|per-process|print|cores)',
    'options/.*',
    'schedule/(?!stop-rules).*',
    'iterable/(?!stream|extend).*',
    'backends/(?!thread|inline).*',
    'pool/(pool|later|fork)',
    'writes/caller',
    'capture/(inspect/(internals|scripts)|syntax/mode|closure/self-contained|modules/(stubs|genuine|global-names|ownership))',
  ),
  rebuild: anyOf(
    'capture/(refusal|compile/build|closure/closure-reader|codec/object-reader|modules/(address|steps|load))',
  ),
  capture: anyOf('capture/.*', 'writes/(hooks|syntax/(?!rewrite|printer|tallies|starts|patterns).*)'),
  merge: anyOf('writes/(merge|syntax)/.*'),
  writes: anyOf('writes/.*'),
  pool: anyOf('pool/.*'),
  cluster: anyOf('cluster/.*'),
  jobs: anyOf('(jobs|cli|checkpoint)/.*', 'common/files'),
  rest: anyOf('.*'),
};
/** Constants only: each chunk gets its own copy, so that they are inlined. */
const COPIED = /^(capture\/codec\/tags|capture\/syntax\/names|common\/limits|load\/runtime|writes\/merge\/ops)$/;

const modules = readdirSync('src', { recursive: true })
  .filter((file) => file.endsWith('.ts') && path.dirname(file) !== '.')
  .map((file) => file.slice(0, -3).replaceAll(path.sep, '/'))
  .filter((name) => !COPIED.test(name));
const chunkOf = (name) => Object.keys(CHUNKS).find((chunk) => CHUNKS[chunk].test(name));

function linker(chunk) {
  const onResolve = ({ path: specifier, resolveDir }) => {
    const name = path.relative('src', path.join(resolveDir, specifier)).replaceAll(path.sep, '/');
    const isElsewhere = modules.includes(name) && chunkOf(name) !== chunk;
    return isElsewhere ? { path: `chunk:${chunkOf(name)}:${name}`, external: true, sideEffects: false } : undefined;
  };
  return { name: 'chunks', setup: (hooks) => hooks.onResolve({ filter: /^\./ }, onResolve) };
}

/** Bundles `contents`, whose imports are relative to src/. What other chunks hold is left to them. */
export async function bundle(file, contents, chunk) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: path.resolve('src') },
    bundle: true,
    write: false,
    packages: 'external',
    platform: 'node',
    target: 'node20.19',
    banner: { js: '"use strict";' },
    plugins: [linker(chunk)],
  });
  writeFileSync(file, lazily(outputFiles[0].text, chunk));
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
