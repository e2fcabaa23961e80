// Jest gives each test file its own `require`, which can be reset and which ends with the file.
import { expect, test } from 'vitest';
import { folder, installed, link, run } from '../support/project.mjs';

const BY_NAME = `module.exports = class {
  sort(tests) { return tests.toSorted((a, b) => (a.path < b.path ? -1 : 1)); }
  cacheResults() {}
};`;

async function outputOf(files) {
  const jest = { transform: {}, testSequencer: './by-name.js', testTimeout: 30_000 };
  const cwd = link(folder({ 'package.json': JSON.stringify({ jest }), 'by-name.js': BY_NAME, ...files }));
  const { stdout, stderr, status } = await run([installed('jest/bin/jest.js'), '--runInBand'], { cwd });
  return { text: stdout + stderr, status };
}

test('idle workers end quietly after their test file has', async () => {
  const keep = (call) => `
    const { forkoff, later } = require('forkoff');
    test('call', async () => require('fs').appendFileSync('pids', (await ${call}) + ' '));`;
  const { text, status } = await outputOf({
    'a.test.js': keep('forkoff([1], () => process.pid)'),
    'b.test.js': keep('later(() => process.pid)'),
    'c.test.js': `
      const isAlive = (pid) => { try { return process.kill(Number(pid), 0); } catch { return false; } };
      test('wait', async () => {
        const pids = require('fs').readFileSync('pids', 'utf8').trim().split(' ');
        while (pids.some(isAlive)) await new Promise((resolve) => setTimeout(resolve, 50));
      });`,
  });
  expect(text).not.toContain('torn down');
  expect(text).toMatch(/Tests: +3 passed/);
  expect(status).toBe(0);
});

test('an import from before `jest.resetModules()` keeps its classes', async () => {
  const { text } = await outputOf({
    'a.test.js': `
      const { forkoff, CaptureError } = require('forkoff');
      test('reset', async () => {
        jest.resetModules();
        const server = require('net').createServer().listen(0, '127.0.0.1');
        await expect(forkoff([1], () => server.address())).rejects.toBeInstanceOf(CaptureError);
        server.close();
        expect(await forkoff([1, 2], (n) => forkoff([n], (m) => m * 2), { processes: 1 })).toEqual([[2], [4]]);
      });`,
  });
  expect(text).toMatch(/Tests: +1 passed/);
});
