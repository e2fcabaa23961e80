import path from 'node:path';
import { buildSync } from 'esbuild';
import { root } from '../support/project.mjs';
import { describeTable } from '../support/tables.mjs';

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
  functions: path.join(dir, 'functions.mjs'),
  classes: path.join(dir, 'classes.mjs'),
  values: path.join(dir, 'values.mjs'),
  packages: path.join(dir, 'packages.mjs'),
  settings: path.join(dir, 'settings.mjs'),
  'classes, minified': minified('classes'),
  'values, minified': minified('values'),
};

for (const [title, file] of Object.entries(RUNS)) await describeTable(title, file);
