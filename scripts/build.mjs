// Builds dist/: one CommonJS bundle, thin entry points over it for `import` and `require`, and the types.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const require = createRequire(import.meta.url);
const write = (name, text, mode) => writeFileSync(`dist/${name}`, `${text}\n`, { mode });

rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
buildSync({
  entryPoints: ['src/core.ts'],
  outfile: 'dist/forkoff.cjs',
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20.19',
  banner: { js: '"use strict";' },
});

const core = "require('./forkoff.cjs')";
write('forkoff-child.cjs', `${core}.runChild();`);
write('cli.cjs', `#!/usr/bin/env node\n${core}.runCommand();`, 0o755);
write('extend.cjs', `${core}.extendPrototypes();`);
write('extend.mjs', "import './extend.cjs';");
write('extend.d.cts', "import './types/extend.js';");
write('extend.d.mts', "import './types/extend.js';");

for (const [entry, exports] of Object.entries(require('../dist/forkoff.cjs').entries)) {
  const names = Object.keys(exports).filter((name) => name !== 'default');
  const hasDefault = 'default' in exports;
  const check = entry === 'cluster' ? `${core}.peers();\n` : '';
  const each = Object.keys(exports).map((name) => `exports.${name} = all.${name};`);
  const marker = "Object.defineProperty(exports, '__esModule', { value: true });";
  write(`${entry}.cjs`, [`${check}const all = ${core}.entries.${entry};`, marker, ...each].join('\n'));
  write(
    `${entry}.mjs`,
    `import * as all from './${entry}.cjs';\nexport const { ${names.join(', ')} } = all;${hasDefault ? '\nexport default all.forkoff;' : ''}`,
  );
  const types = `export * from './types/${entry}.js';${hasDefault ? `\nexport { forkoff as default } from './types/${entry}.js';` : ''}`;
  write(`${entry}.d.cts`, types);
  write(`${entry}.d.mts`, types);
}

if (!process.argv.includes('--no-types')) {
  const flags = ['--declaration', '--emitDeclarationOnly', '--noCheck', '--outDir', 'dist/types'];
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...flags], { stdio: 'inherit' });
}
