// Published tools whose loop over files has been turned into a forkoff call, beside the tools as published.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { parse } from 'acorn';
import { env, here, inScratch, LAPS, race, report, round } from './measure.mjs';

const PACKAGES = ['eslint@10.9.0', 'svgo@4.0.2', 'flag-icons@7.5.0'];

const TOOLS = {
  svgo: {
    file: 'lib/svgo/coa.js',
    list: 'svgFilesDescriptions',
    inputs: 'flag-icons/flags/1x1',
    args: (input, out) => ['bin/svgo.js', '--quiet', '--folder', input, '--output', out],
  },
  eslint: {
    file: 'lib/eslint/eslint.js',
    list: 'filePaths',
    // It only stops the other files after an error, as a forkoff call does by itself.
    leftOut: 'controller',
    inputs: 'eslint/lib/rules',
    config: "export default [{ rules: { 'no-unused-vars': 1, 'no-shadow': 1, 'prefer-const': 1, eqeqeq: 1 } }];",
    args: (input, out) => [
      'bin/eslint.js',
      input,
      '--no-inline-config',
      '--format',
      'json',
      '--output-file',
      join(out, 'all.json'),
    ],
    ownFlags: ['--concurrency', '2'],
  },
};

function* nodesIn(node) {
  yield node;
  for (const child of Object.values(node).flat()) if (typeof child?.type === 'string') yield* nodesIn(child);
}

/** Turns `Promise.all(list.map(fn))` into `forkoff(list, fn, options)`. */
function converted(source, { list, leftOut }, options) {
  const isModule = /^import /m.test(source);
  const program = parse(source, { ecmaVersion: 'latest', sourceType: isModule ? 'module' : 'commonjs' });
  const text = ({ start, end }) => source.slice(start, end);
  const loop = [...nodesIn(program)].find(
    ({ callee, arguments: args }) =>
      callee && text(callee) === 'Promise.all' && text(args[0]).startsWith(`${list}.map(`),
  );
  const fn = text(loop.arguments[0].arguments[0]).replace(`${leftOut},`, 'null,');
  const load = isModule ? "import { forkoff } from 'forkoff';" : "const { forkoff } = require('forkoff');";
  return `${source.slice(0, loop.start)}forkoff(${list}, ${fn}, ${JSON.stringify(options)})${source.slice(loop.end)}\n${load}`;
}

function install(dir) {
  fs.writeFileSync(join(dir, 'package.json'), '{"type":"module"}');
  execFileSync('npm', ['install', '--silent', '--no-audit', '--no-fund', ...PACKAGES], { cwd: dir, stdio: 'inherit' });
  fs.symlinkSync(here('..'), join(dir, 'node_modules/forkoff'));
}

function copyOf(dir, name, tool, options) {
  const root = fs.mkdtempSync(join(dir, 'node_modules', `${name}-`));
  fs.cpSync(join(dir, 'node_modules', name), root, { recursive: true });
  const manifest = JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8'));
  manifest.dependencies.forkoff = '*';
  fs.writeFileSync(join(root, 'package.json'), JSON.stringify(manifest));
  fs.writeFileSync(join(root, tool.file), converted(fs.readFileSync(join(root, tool.file), 'utf8'), tool, options));
  return root;
}

function raceTool(dir, name, tool) {
  const cwd = fs.mkdtempSync(join(dir, 'job-'));
  const from = join(dir, 'node_modules', tool.inputs);
  const files = fs.readdirSync(from).filter((file) => /\.(svg|js)$/.test(file));
  for (const [at, file] of files.entries())
    for (const folder of ['whole', `half${at % 2}`]) fs.cpSync(join(from, file), join(cwd, folder, file));
  if (tool.config) fs.writeFileSync(join(cwd, 'eslint.config.mjs'), tool.config);

  const outputs = new Set();
  /** Runs one copy of the tool for each input, side by side. */
  const entrant =
    (root, inputs, { flags = [], isCold } = {}) =>
    () => {
      const commands = inputs.map((input) => {
        fs.rmSync(join(cwd, `${input}.out`), { recursive: true, force: true });
        const [main, ...args] = tool.args(input, `${input}.out`);
        return [process.execPath, join(root, main), ...args, ...flags]
          .map((word) => `'${word.replaceAll("'", "'\\''")}'`)
          .join(' ');
      });
      const cache = isCold ? fs.mkdtempSync(join(dir, 'cache-')) : dir;
      const began = performance.now();
      execFileSync('sh', ['-c', `${commands.join(' & ')}; wait`], {
        cwd,
        env: { ...env, XDG_CACHE_HOME: cache },
        stdio: 'ignore',
      });
      const ms = performance.now() - began;
      const out = join(cwd, 'whole.out');
      if (inputs.length === 1)
        outputs.add(
          fs
            .readdirSync(out)
            .map((file) => fs.readFileSync(join(out, file)))
            .join(),
        );
      return { ms };
    };
  const [published, ours] = [join(dir, 'node_modules', name), copyOf(dir, name, tool, { processes: 2 })];
  const entrants = {
    plain: entrant(published, ['whole']),
    split: entrant(published, ['half0', 'half1']),
    forkoff: entrant(ours, ['whole']),
    forked: entrant(copyOf(dir, name, tool, { processes: 2, backend: 'fork' }), ['whole']),
    'forked, auto': entrant(copyOf(dir, name, tool, { processes: 'auto', backend: 'fork' }), ['whole']),
    'empty cache': entrant(ours, ['whole'], { isCold: true }),
    ...(tool.ownFlags && { [tool.ownFlags.join(' ')]: entrant(published, ['whole'], { flags: tool.ownFlags }) }),
  };
  entrants.forkoff();
  const times = race(entrants, LAPS);
  assert.equal(outputs.size, 1, `The outputs of ${name} differ.`);
  const detail = Object.entries(times).map(([runner, { ms }]) => `${runner} ${round(ms)} ms`);
  report(
    `${name}, against two copies on half the files`,
    times.split.ms / times.forkoff.ms,
    { least: 0.75 },
    `${files.length} files: ${detail.join('; ')}`,
  );
  report('    on forked workers', times.split.ms / times.forked.ms, { least: 0.9 }, '');
  const fastest = Math.min(times.split.ms, times.plain.ms);
  report(
    "    forked with 'auto', against the faster of that and the plain tool",
    fastest / times['forked, auto'].ms,
    { least: 0.95 },
    '',
  );
}

export function tools() {
  inScratch((dir) => {
    install(dir);
    for (const [name, tool] of Object.entries(TOOLS)) raceTool(dir, name, tool);
  });
}
