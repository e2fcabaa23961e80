// The parts of a snapshot that no variable of fn leads to.
import { expect, test } from 'vitest';
import { COMPARE, packageOf } from '../support/packages.mjs';
import { folder, link, printed, run, runScript } from '../support/project.mjs';

const compared = (script, files) => printed(runScript(COMPARE + script, { files }));

async function expectSame(script, files) {
  const { actual, expected, warnings } = await compared(script, files);
  expect({ actual, warnings }).toEqual({ actual: expected, warnings: [] });
}

test.each([
  ['Error.stackTraceLimit', '40'],
  ["(await import('node:util')).inspect.defaultOptions.depth", 'null'],
  ["(await import('node:events')).default.defaultMaxListeners", '3'],
  ["(await import('node:tls')).default.DEFAULT_MIN_VERSION", "'TLSv1.3'"],
  ["(await import('node:http')).default.globalAgent.maxSockets", '4'],
  ["(await import('node:https')).default.globalAgent.options.ca", "Buffer.from('pem')"],
])('a worker has %s as the caller does', (place, value) =>
  expectSame(`${place} = ${value}; await compare(async () => ${place});`),
);

test('a setting of Node lasts for its own call only', async () => {
  const script = `const look = () => Error.stackTraceLimit, seen = [];
    for (Error.stackTraceLimit of [40, 10, 3]) seen.push(...(await forkoff([1], look)));
    console.log(JSON.stringify(seen));`;
  expect(await printed(runScript(script))).toEqual([40, 10, 3]);
});

test('a default agent of another class is told of when a request uses it', async () => {
  const { actual, warnings } = await compared(`import http from 'node:http';
    const server = http.createServer((_, response) => response.end()).listen(0, '127.0.0.1').unref();
    await new Promise((go) => server.once('listening', go));
    const { port } = server.address();
    http.globalAgent = new (class Tunnel extends http.Agent {})();
    await forkoff([1], (n) => n);
    const quiet = warnings.length;
    await compare(() => new Promise((go) => http.get({ host: '127.0.0.1', port }, (got) => go(got.resume() && quiet))));`);
  expect({ actual, warnings }).toEqual({
    actual: [0, 0],
    warnings: [expect.stringMatching(/STUB_LEFT .*`http.globalAgent`/)],
  });
});

test.each([
  ['fn', "Math[['ran', 'dom'].join('')]()", 'Math.random = () => 2;'],
  ['a package', "kit.read(['sh', 'op'].join(''))", "globalThis['s' + 'hop'] = { name: 'north' };"],
])('what %s reaches by a computed name is told of', async (_, read, stub) => {
  const files = packageOf('kit', 'export const read = (key) => globalThis[key];');
  const { warnings } = await compared(`import * as kit from 'kit'; ${stub} await compare(() => ${read});`, files);
  expect(warnings).toEqual([expect.stringMatching(/^FORKOFF_STUB_LEFT .*(`Math.random`|`shop`)/)]);
});

test('a stub that nothing reads is no cause for a warning', () =>
  expectSame(
    'Math.random = () => 2; Array.prototype.last = () => 1; const k = 2; await compare((n) => Math.max(n, k));',
  ));

test("a stub in require's cache is what fn gets", async () => {
  const files = {
    'node_modules/mailer.js': "exports.send = () => 'sent';",
    'main.cjs': `const id = require.resolve('mailer');
      require.cache[id] = { id, filename: id, loaded: true, exports: { send: () => 'dry run' } };
      require('forkoff').forkoff([1], () => require('mailer').send()).then((all) => console.log(JSON.stringify(all)));`,
  };
  expect(await printed(run(['main.cjs'], { cwd: link(folder(files)) }))).toEqual(['dry run']);
});

test.each([
  ['beside other variables', 'function create(prefix) { return { prefix, child: (more) => create(prefix + more) }; }'],
  ['alone', "function create(prefix) { return { prefix, child: (more) => create('x' + more) }; }"],
])('a closure knows the name of the function expression around it, %s', (_, source) =>
  expectSame(`const root = { make: ${source} }.make('a'); await compare((n) => root.child(n).prefix);`),
);

test.each([
  'constructor(seat) { this.#seat = seat; this.id = ids.get(); }',
  'constructor(seat) { this.#seat = seat; this.id = ids.next; }',
  'constructor(seat, from = ids) { this.#seat = seat; this.id = from.get(); }',
  'constructor(seat) { this.#seat = seat; this.id = 0; } set id(_) { ids.n++; }',
  'constructor(seat) { this.#seat = seat; this.take(); } take() { ids.n++; }',
  'constructor(seat) { this.#seat = seat; const all = ids; all.n++; }',
  'id = ids.get(); constructor(seat) { this.#seat = seat; }',
])("a result's constructor has no effect in the caller: %s", async (members) => {
  const script = `const ids = { n: 0, get() { return ++this.n; }, get next() { return ++this.n; } };
    class Ticket { #seat; ${members} get seat() { return this.#seat; } }
    const all = await forkoff([1, 2], (n) => new Ticket(n), { warnings: false });
    console.log(JSON.stringify([all.map(({ seat }) => seat), ids.n]));`;
  expect(await printed(runScript(script))).toEqual([[1, 2], 0]);
});

test('a CommonJS file that is strict stays so, with any syntax of its kind', async () => {
  const main = `const fn = (function () { 'use strict'; return () => { try { Object.freeze({ a: 1 }).a = 2; } catch { return 'strict'; } }; })();
    new.target;
    require('forkoff').forkoff([1], fn).then((all) => console.log(JSON.stringify(all)));`;
  expect(await printed(run(['main.cjs'], { cwd: link(folder({ 'main.cjs': main })) }))).toEqual(['strict']);
});
