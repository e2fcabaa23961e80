import path from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { launch, root } from '../support/project.mjs';

const dir = path.join(root, 'test/capture/cases');

function minified(table) {
  const outfile = path.join(root, `.cache/${table}.min.mjs`);
  buildSync({
    entryPoints: [path.join(dir, `${table}.mjs`)],
    outfile,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'node',
    external: ['forkoff'],
  });
  return outfile;
}

const RUNS = {
  functions: [path.join(dir, 'functions.mjs')],
  classes: [path.join(dir, 'classes.mjs')],
  values: [path.join(dir, 'values.mjs')],
  packages: [path.join(dir, 'packages.mjs')],
  settings: [path.join(dir, 'settings.mjs')],
  'classes, minified': [minified('classes')],
  'values, minified': [minified('values')],
};

for (const [title, args] of Object.entries(RUNS)) {
  const { stdout, stderr, status } = await launch(args).ended;
  const results = stdout
    .trim()
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  describe(title, () => {
    test('the table runs to its end', () =>
      expect({ status, stderr, some: results.length > 5 }).toEqual({ status: 0, stderr: '', some: true }));
    test.each(results)('$name', ({ failure }) => expect(failure).toBeUndefined());
  });
}
