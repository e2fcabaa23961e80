// Runs every `js` block of the manual. A comment of the form `// => text` is a line that the block must print.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { cli, project, root, run, start } from '../support/project.mjs';
import { hasRedis, startRedis } from '../support/redis.mjs';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...fs.readdirSync(path.join(root, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];
const textOf = (page) => fs.readFileSync(path.join(root, page), 'utf8');

async function clusterEnv(cwd) {
  const { url, stop } = await startRedis('docs');
  onTestFinished(stop);
  const env = { FORKOFF_URL: url, FORKOFF_SECRET: 'a secret of the docs' };
  await start([cli, 'worker', '-w', '1'], { cwd, env }).until(/ready/);
  return env;
}

for (const page of pages) {
  for (const [at, [, code]] of [...textOf(page).matchAll(/^```js\n(.*?)^```/gms)].entries()) {
    const needsRedis = code.includes('forkoff/cluster');
    test.runIf(hasRedis || !needsRedis)(`${page}, example ${at + 1}`, async () => {
      const cwd = project({ 'example.mjs': code }, code.match(/(?<= from ')(?!node:|forkoff)[\w-]+/g)?.slice(0, 1));
      const args = code.includes('npx forkoff') ? [cli, 'example.mjs'] : ['example.mjs'];
      const { stdout, stderr, status } = await run(args, { cwd, env: needsRedis ? await clusterEnv(cwd) : {} });
      expect(status, stderr).toBe(0);
      expect(stdout.trim().split('\n')).toEqual([...code.matchAll(/\/\/ => (.*)/g)].map(([, line]) => line));
    });
  }
}

test.each(pages)('the links of %s lead to files and headings', (page) => {
  for (const [, file, anchor] of textOf(page).matchAll(/\]\(([\w./-]+\.md)(?:#([\w-]+))?\)/g)) {
    const headings = textOf(path.join(path.dirname(page), file)).match(/^#+ .*/gm);
    if (anchor)
      expect(
        headings.map((line) =>
          line
            .replace(/^#+ /, '')
            .toLowerCase()
            .replace(/[^\w -]/g, '')
            .replaceAll(' ', '-'),
        ),
      ).toContain(anchor);
  }
});

test('the page of errors has each code of the source, and no other', () => {
  const codesIn = (text) => [...new Set(text.match(/(?<=['`])(ERR_)?FORKOFF_[A-Z_]+(?=['`])/g))].sort();
  const files = fs.readdirSync(path.join(root, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  const source = files.map((name) => textOf(`src/${name}`)).join('\n');
  expect(codesIn(textOf('docs/errors.md'))).toEqual(codesIn(source).filter((name) => !/SECRET|WAIT_SCALE/.test(name)));
});
