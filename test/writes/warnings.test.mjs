// What a loop that writes is told, and the list that says what it means.
import { describe, expect, test } from 'vitest';
import { logged } from '../support/items.mjs';
import { LOGGER, packageOf } from '../support/packages.mjs';
import { printed, runScript, startScript } from '../support/project.mjs';

const files = packageOf(
  'meter',
  `export class Bar { done = 0; tick() { this.done++; } }
   export class Archive { files = {}; file(name, text) { this.files[name] = { text }; } addFolder(name) { return (this.files[name] = {}); } }
   export class Checker { known = new Map(); cache = {}; validate(x) { this.known.set(x, true); } run(x) { this.cache[x] ??= {}; this.helper ??= {}; } }
   export class Cache { has(key) { return this.get(key); } peek(key) { return this.get(key); } hits = 0; #all = new Map(); get(k) { this.hits++; return this.#all.get(k); } set(k, v) { this.#all.set(k, v); } }`,
  { type: 'module' },
);

/** The code starts on line 2 of main.mjs, and leaves `value`. */
const outcome = (code) =>
  printed(
    runScript(
      `${code}
      await new Promise(setImmediate);
      console.log(JSON.stringify({ value: globalThis.value, warnings: globalThis.heard() }));`,
      {
        files: {
          ...files,
          'listen.cjs': `const all = []; process.on('warning', (w) => all.push(w.code + ' ' + w.message)); globalThis.heard = () => all;`,
        },
        flags: ['--require', './listen.cjs'],
      },
    ),
  );

test('one warning names every variable that lost a write, with its line, and offers the list', async () => {
  const { warnings } = await outcome(`const pages = [], sizes = {};
    await forkoff([1, 2], (n) => {
      pages.push(n);
      sizes[n] = n;
    });`);
  expect(warnings).toEqual([expect.stringMatching(/^FORKOFF_LOST_WRITE/)]);
  for (const part of [/`pages` \(main.mjs:4\)/, /`sizes\S*` \(main.mjs:5\)/, /writes: \[(pages, sizes|sizes, pages)\]/])
    expect(warnings[0]).toMatch(part);
});

test.each(['get', 'has', 'peek'])(
  "a package's progress bar is named, and a cache that the loop asks with %s is not",
  async (ask) => {
    const { warnings } = await outcome(`import { Bar, Cache } from 'meter';
    const bar = new Bar(), cache = new Cache();
    await forkoff([1, 2], (n) => { if (!cache.${ask}(n)) cache.set(n, n); bar.tick(); });`);
    expect(warnings).toEqual([expect.stringMatching(/`bar` \(main.mjs:4\), an object of a package.*inCaller/s)]);
    expect(warnings[0]).not.toContain('cache');
  },
);

test("so is a package's method that counts on an instance of the user's own class", async () => {
  const { warnings } = await outcome(`import { Bar } from 'meter';
    class Mine extends Bar {} const bar = new Mine();
    await forkoff([1, 2], () => void bar.tick());`);
  expect(warnings).toEqual([expect.stringMatching(/`bar` \(main.mjs:4\).*inCaller/s)]);
});

describe.each(['local', 'merge'])("under '%s', an object that is not the user's", (writes) => {
  const warningsOf = async (made, body) =>
    (
      await outcome(`import { Archive, Checker } from 'meter'; import { EventEmitter } from 'node:events';
        const it = new ${made}(); await forkoff(['a', 'b'], (name) => { ${body} }, { writes: '${writes}' });`)
    ).warnings;

  test.each([
    ['Archive', "it.file(name, 'text');"],
    ['Archive', 'const folder = it.addFolder(name); return typeof folder;'],
    ['EventEmitter', 'it.on(name, () => {});'],
  ])('is named if it gathers what items give it: %s, %s', async (made, body) => {
    expect(await warningsOf(made, body)).toEqual([expect.stringMatching(/`it` \(main.mjs:3\).*inCaller/s)]);
  });

  test.each([
    ['Checker', 'it.validate(name);'],
    ['Checker', 'it.run(name);'],
    ['EventEmitter', 'it.emit(name);'],
  ])('is not if it keeps only a cache, or nothing: %s, %s', async (made, body) => {
    expect(await warningsOf(made, body)).toEqual([]);
  });
});

describe.each(['local', 'merge'])("under '%s', a package's logger", (writes) => {
  const logAfter = async (before, logger = 'log') => {
    const script = `import { logger } from 'logger'; const log = logger(); ${before}
      await forkoff.each([1, 2, 3, 4], (n) => ${logger}.info(n), { writes: '${writes}' });`;
    const { cwd, ended } = startScript(script, { files: LOGGER });
    return { ...(await ended), lines: logged(cwd).sort() };
  };

  test.each(['log', 'log.child({ n })'])('that was copied in the middle of a write is named: %s', async (logger) => {
    expect((await logAfter('log.info(0);', logger)).stderr).toMatch(/FORKOFF_LOST_WRITE.*`log`.*inCaller/s);
  });

  test('that writes all its lines draws no warning', async () => {
    expect(await logAfter('')).toMatchObject({ stderr: '', lines: ['1', '2', '3', '4'] });
  });
});

test('an exit hook that an item adds is named', async () => {
  const { warnings } = await outcome(`await forkoff([1], () => void process.on('exit', () => {}));`);
  expect(warnings).toEqual([expect.stringContaining('adds an exit hook')]);
});

test.each([
  ["'out.txt', 'w'", [expect.stringMatching(/^FORKOFF_FILE_EMPTIED .*out.txt.*inCaller/s)]],
  ["'out.txt', 'a'", []],
  ["process.pid + '.txt', 'w'", []],
])('a perProcess that opens %s', async (args, expected) => {
  const { warnings } = await outcome(`const out = lib.perProcess(() => ({ fd: fs.openSync(${args}) }));
    await forkoff([1, 2], (n) => fs.writeSync(out.fd, String(n)));`);
  expect(warnings).toEqual(expected);
});

test.each(["'head'", "Buffer.from('head')"])('a perProcess that writes %s to one file', async (data) => {
  const { warnings } =
    await outcome(`const out = lib.perProcess(() => (fs.writeFileSync('out.txt', ${data}), { path: 'out.txt' }));
    await forkoff([1, 2], (n) => fs.appendFileSync(out.path, String(n)));`);
  expect(warnings).toEqual([expect.stringMatching(/^FORKOFF_FILE_EMPTIED .*out.txt/s)]);
});

test('a list merges what it reaches, and leaves the rest with no word', async () => {
  expect(
    await outcome(`const site = { pages: [] }, scratch = { next: 0 };
      await forkoff([1, 2, 3], (n) => { site.pages.push(n); return scratch.next++; }, { writes: [site] });
      globalThis.value = [site, scratch];`),
  ).toEqual({ value: [{ pages: [1, 2, 3] }, { next: 0 }], warnings: [] });
});

test('an empty list brings nothing back, and goes with a checkpoint', async () => {
  expect(
    await outcome(`const seen = [];
      globalThis.value = [await forkoff([1, 2], (n) => { seen.push(n); return n; }, { writes: [], checkpoint: 'kept' }), seen];`),
  ).toEqual({ value: [[1, 2], []], warnings: [] });
});

test('an entry that is no object is refused', async () => {
  const { value } = await outcome(
    `globalThis.value = await forkoff([1], (n) => n, { writes: [0] }).catch((e) => e.code);`,
  );
  expect(value).toBe('ERR_FORKOFF_OPTION');
});

test('a table that two items fill with different values keeps the first, and is named', async () => {
  const { value, warnings } = await outcome(`const first = {};
    await forkoff([1, 2], (n) => (first.key ??= n), { writes: 'merge', batch: 1 });
    globalThis.value = first;`);
  expect([value, warnings]).toEqual([{ key: 1 }, [expect.stringContaining('`first')]]);
});
