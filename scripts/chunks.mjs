// Bundles src/ into a few CommonJS chunks that load on first use. Compiling all of it takes 25 ms, which the
// caller and every worker would pay at each start; this way each pays only for what it runs.
import { readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

const anyOf = (...patterns) => new RegExp(`^(${patterns.join('|')})$`);

/** A module belongs to the first chunk that matches it. */
const CHUNKS = {
  base: anyOf(
    'common/(lazy|debug|values|context|clock|spare-timer|process-settings|node-modules|urls)',
    'wire/(frame|pipe|file)',
    'writes/notes',
    'capture/(plan|segment|patches|transfer|inspect/session|modules/externals)',
    'capture/codec/(writer|reader|table|loan|encoding|encoder|decoding|decoder|shapes|by-reference|extra-keys|detours)',
  ),
  changes: anyOf('capture/changes/(?!plan-packages|own-code).*', 'child/reference'),
  child: anyOf('child/(?!descriptors|pace|leash).*'),
  call: anyOf(
    'common/(errors|text|per-process|descriptors|process-tree|print)',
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
const COPIED = /^(capture\/codec\/tags|capture\/syntax\/names|common\/limits|writes\/merge\/ops)$/;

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

/** Turns each import from another chunk into one that loads that chunk when it is first used. */
function lazily(code) {
  const loads = new Map();
  const declared = code.replace(
    /^var ([\w$]+) = (?:__toESM\()?require\("chunk:(\w+):(.*?)"\).*;$/gm,
    (_, name, chunk, module) => {
      loads.set(name, `(${name} ??= require("./forkoff-${chunk}.cjs")["${module}"])`);
      return `var ${name};`;
    },
  );
  const lazy = declared.replace(/(?<![\w$'"`]|[^.]\.)(new )?([\w$]+)\.(?=[\w$])/g, (use, prefix = '', name) =>
    loads.has(name) ? `${prefix}${loads.get(name)}.` : use,
  );
  if (lazy.includes('"chunk:')) throw new Error('An import between chunks was not made lazy.');
  return lazy;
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
  writeFileSync(file, lazily(outputFiles[0].text));
}

export async function buildChunks() {
  for (const chunk of Object.keys(CHUNKS)) {
    const own = modules.filter((name) => chunkOf(name) === chunk);
    const imports = own.map((name, at) => `import * as m${at} from './${name}';`);
    const table = own.map((name, at) => `'${name}': { ...m${at} }`);
    await bundle(
      `dist/forkoff-${chunk}.cjs`,
      `${imports.join('\n')}\nObject.assign(module.exports, { ${table} });`,
      chunk,
    );
  }
}
