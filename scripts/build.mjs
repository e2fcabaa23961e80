// Builds dist/: the add-on, the chunks, thin entry points over them, and the types. `import` and `require` lead to the same
// CommonJS files, so that there is one copy of each class and of the defaults.
import { appendFileSync, chmodSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildAddon } from './addon.mjs';
import { buildChunks, bundle, exportsOf } from './chunks.mjs';
import { buildTypes } from './types.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const write = (name, ...lines) => writeFileSync(`dist/${name}`, `${lines.join('\n')}\n`);

rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
buildAddon('dist/forkoff-addon.node', Boolean(process.env.FORKOFF_NEEDS_ALL));
await buildChunks();
await bundle('dist/forkoff-exports.cjs', "import { own } from './exports'; module.exports = own;");
await bundle(
  'dist/forkoff-entry.cjs',
  "import { compileAsRole } from './load/compiled'; import { runChild } from './child/main'; compileAsRole(process.argv[2]); runChild();",
);
await bundle(
  'dist/forkoff-entry-stand-in.cjs',
  "import { leadStandInTo } from './child/stand-in'; leadStandInTo(() => require(__dirname + '/forkoff-entry.cjs'));",
);
await bundle('dist/cli.cjs', "import { runCommand } from './cli/main'; runCommand();");
// A main file that has come through a loader's hooks, as under Plug'n'Play, is given only part of `require`.
const WHOLE_REQUIRE = `"use strict"; if (!require.cache) require = process.getBuiltinModule('module').createRequire(__filename);`;
write('forkoff-entry.cjs', WHOLE_REQUIRE, readFileSync('dist/forkoff-entry.cjs', 'utf8'));
write('cli.cjs', '#!/usr/bin/env node', WHOLE_REQUIRE, readFileSync('dist/cli.cjs', 'utf8'));
chmodSync('dist/cli.cjs', 0o755);

const FIRST = {
  index: "Object.defineProperty(exports, '__esModule', { value: true });",
  extend: "import './extend';",
  jobs: '',
  cluster: "import { peers } from './cluster/peers'; peers();",
};

// A bundler that copies these files leaves their `require` as it is, and the files that it names behind.
const IS_IN_PLACE = `const isInPlace = () => process.getBuiltinModule('fs').existsSync(process.getBuiltinModule('url').fileURLToPath(import.meta.url).replace(/[^\\\\/]*$/, 'forkoff-load.cjs'));
function installed(path) {
  try {
    return createRequire(import.meta.url)('forkoff' + path);
  } catch (cause) {
    const error = new Error("forkoff's files are missing. If you bundle your program, mark \`forkoff\` as external.", { cause });
    throw Object.assign(error, { name: 'WorkerStartError', code: 'ERR_FORKOFF_WORKER_START' });
  }
}`;

const exported = await exportsOf(Object.keys(FIRST));
for (const [entry, first] of Object.entries(FIRST)) {
  const names = exported.get(entry).filter((name) => name !== 'default');
  const lines = names.map((name) => `import { ${name} } from './${entry}'; exports.${name} = ${name};`);
  const hasDefault = entry === 'index';
  await bundle(`dist/${entry}.cjs`, [first, ...lines, hasDefault ? 'exports.default = forkoff;' : ''].join('\n'));
  // Importing a CommonJS file would have Node scan it for names, and under Plug'n'Play give it only part of `require`.
  write(
    `${entry}.mjs`,
    "import { createRequire } from 'node:module';",
    IS_IN_PLACE,
    `const all = isInPlace() ? createRequire(import.meta.url)('./${entry}.cjs') : installed('${entry === 'index' ? '' : `/${entry}`}');`,
    ...names.map((name) => `export const ${name} = all.${name};`),
    hasDefault ? 'export default forkoff;' : '',
  );
  // Bundlers follow only this form.
  const listed = [...names, ...(hasDefault ? ['forkoff as default'] : [])];
  write(`${entry}-static.mjs`, `export { ${listed.join(', ')} } from './${entry}.cjs';`);
  const types = [
    // From TypeScript 6 on, a project has no types of Node's unless something asks for them.
    '/// <reference types="node" />',
    `export * from './types/${entry}.js';`,
    hasDefault ? "export { forkoff as default } from './types/index.js';" : '',
  ];
  for (const extension of ['cts', 'mts']) write(`${entry}.d.${extension}`, ...types);
}

// A file tracer, as in Next.js, ships only the files that some `require` names in so many words.
const addon = existsSync('dist/forkoff-addon.node') ? ['./forkoff-addon.node'] : [];
const TRACED = {
  'forkoff-load.cjs': [
    './forkoff-entry.cjs',
    './forkoff-entry-stand-in.cjs',
    './forkoff-exports.cjs',
    ...addon,
    'acorn',
    'acorn-import-phases',
  ],
  'cluster.cjs': ['bullmq', 'ioredis'],
};
for (const [file, names] of Object.entries(TRACED))
  appendFileSync(
    `dist/${file}`,
    `function forFileTracers() { ${names.map((name) => `require.resolve("${name}");`).join(' ')} }\n`,
  );

if (!process.argv.includes('--no-types')) await buildTypes(Object.keys(FIRST));
