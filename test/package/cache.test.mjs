import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, installed, printed, project, run, runScript, waitFor } from '../support/project.mjs';

const CALL = 'const rate = 3; console.log(JSON.stringify(await forkoff([1, 2], (n) => n * rate)));';

async function callWith(env) {
  const { stdout, stderr } = await runScript(CALL, { env: { NODE_DISABLE_COMPILE_CACHE: '', ...env } });
  expect([stdout, stderr]).toEqual(['[3,6]\n', '']);
}

/** A cache that a caller and its workers have filled. */
async function filled() {
  const home = folder();
  const dir = path.join(home, 'forkoff');
  const files = () => fs.readdirSync(dir).map((name) => path.join(dir, name));
  await callWith({ XDG_CACHE_HOME: home });
  await waitFor(() => files().some((file) => /child\.cjs-\d+$/.test(file)));
  return { dir, files, call: () => callWith({ XDG_CACHE_HOME: home }) };
}

describe('the code cache', () => {
  test('is private, and is not written again once it is whole', async () => {
    const { dir, files, call } = await filled();
    const ofCaller = () => files().filter((file) => /(call\.cjs|syntax\.cjs|acorn\.js)-/.test(file));
    const before = ofCaller().map((file) => fs.statSync(file).ino);
    await call();
    expect(before).toHaveLength(3);
    expect(ofCaller().map((file) => fs.statSync(file).ino)).toEqual(before);
    expect([dir, ...files()].filter((file) => fs.statSync(file).mode & 0o077)).toEqual([]);
  });

  test.each([
    ['emptied', (bytes) => bytes.subarray(0, 0)],
    ['cut short', (bytes) => bytes.subarray(0, bytes.length - 4096)],
    ['zeroed', (bytes) => bytes.fill(0)],
    [
      'scrambled in its code',
      (bytes) => bytes.fill('scrambled', Math.floor(bytes.length * 0.55), Math.floor(bytes.length * 0.6)),
    ],
    ['scrambled at its end', (bytes) => bytes.fill(7, bytes.length - 900)],
  ])('is replaced when it is %s', async (_, damage) => {
    const { files, call } = await filled();
    for (const file of files()) fs.writeFileSync(file, damage(fs.readFileSync(file)));
    const file = files().find((each) => each.includes('call.cjs'));
    const damaged = fs.readFileSync(file);
    await call();
    expect(fs.readFileSync(file).equals(damaged)).toBe(false);
  });

  test('is not used if others may write to it, if it is a link, or if it is turned off', async () => {
    const [open, linked, target, off] = [folder(), folder(), folder(), folder()];
    fs.mkdirSync(path.join(open, 'forkoff'));
    fs.chmodSync(path.join(open, 'forkoff'), 0o777);
    fs.symlinkSync(target, path.join(linked, 'forkoff'));
    await callWith({ XDG_CACHE_HOME: open });
    await callWith({ XDG_CACHE_HOME: linked });
    await callWith({ XDG_CACHE_HOME: off, NODE_DISABLE_COMPILE_CACHE: '1' });
    expect([path.join(open, 'forkoff'), target, off].flatMap((dir) => fs.readdirSync(dir))).toEqual([]);
  });

  test('is done without where it cannot be made', () => callWith({ XDG_CACHE_HOME: `${folder({ file: '' })}/file/x` }));

  test('stays bounded', async () => {
    const { dir, files, call } = await filled();
    for (const file of files()) fs.rmSync(file);
    for (let n = 0; n < 300; n++) fs.writeFileSync(path.join(dir, `old-${n}`), '');
    await call();
    expect(files().length).toBeLessThan(120);
  });
});

test('bundled into an application, it says to mark it as external, and still runs inline', async () => {
  const cwd = project({
    'main.mjs': `import { forkoff } from 'forkoff';
      Promise.all([forkoff([1], (n) => n).catch((error) => error.message), forkoff([1], (n) => n * 2, { backend: 'inline' })])
        .then((all) => console.log(JSON.stringify(all)));`,
  });
  const flags = ['main.mjs', '--bundle', '--platform=node', '--outfile=out/app.cjs'];
  await run(flags, { command: installed('.bin/esbuild'), cwd });
  expect(await printed(run(['out/app.cjs'], { cwd }))).toEqual([expect.stringContaining('as external'), [2]]);
});
