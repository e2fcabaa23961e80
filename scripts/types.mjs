// Writes dist/types/ with only the declarations that the entry points lead to. Those of internal classes would have to
// compile under every user's settings.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';

const ALL = 'dist/all-types';

export async function buildTypes(entries) {
  const flags = ['--declaration', '--emitDeclarationOnly', '--noCheck', '--outDir', ALL];
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc'), ...flags], {
    stdio: 'inherit',
  });
  const [{ rollup }, { dts }] = await Promise.all([import('rollup'), import('rollup-plugin-dts')]);
  const input = Object.fromEntries(entries.map((entry) => [entry, `${ALL}/${entry}.d.ts`]));
  const bundle = await rollup({
    input,
    external: /^node:/,
    plugins: [dts()],
    // This symbol is private on purpose: users name `Pool`, never its key.
    onwarn: (warning, warn) => warning.message.includes('POOL_CORE') || warn(warning),
    treeshake: { moduleSideEffects: 'no-external' },
  });
  await bundle.write({ dir: 'dist/types', entryFileNames: '[name].d.ts', chunkFileNames: 'shared-[hash].d.ts' });
  rmSync(ALL, { recursive: true });
}
