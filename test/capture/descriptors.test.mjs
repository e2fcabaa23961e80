import { describe, expect, test } from 'vitest';
import { printed, runScript } from '../support/project.mjs';

const OPEN = "import { spawnSync } from 'node:child_process'; const log = { fd: fs.openSync('log', 'a') };";

describe("a file descriptor of the caller's is refused before it is used", () => {
  test.each([
    ['by a write', "forkoff([1], () => fs.writeSync(log.fd, 'x'))", '`log.fd`'],
    [
      'though fn catches the error',
      "forkoff([1], () => { try { fs.appendFileSync(log.fd, 'x'); } catch {} })",
      '`log.fd`',
    ],
    [
      'by a stream',
      "forkoff([1], () => new Promise((done) => fs.createWriteStream('', log).on('error', done).end('x', done)))",
      '`log.fd`',
    ],
    [
      'by a program',
      "forkoff([1], () => spawnSync('echo', ['x'], { stdio: ['ignore', log.fd, 'ignore'] }).status)",
      '`log.fd`',
    ],
    ['as an item', "forkoff([log.fd], (fd) => fs.writeSync(fd, 'x'))", 'file descriptor'],
  ])('%s', async (_, call, words) => {
    const script = `${OPEN} const { code, message } = await ${call}.catch((error) => error);
      console.log(JSON.stringify({ code, message, written: fs.readFileSync('log', 'utf8') }));`;
    const { code, message, written } = await printed(runScript(script));
    expect({ code, written }).toEqual({ code: 'ERR_FORKOFF_CAPTURE', written: '' });
    expect(message).toContain(words);
    expect(message).toContain('perProcess');
  });
});

test('the same number as data, files that fn opens, perProcess and threads all work', async () => {
  const script = `${OPEN}
    const own = lib.perProcess(() => ({ fd: fs.openSync('log', 'a') }));
    const opensMany = () => Array.from({ length: 30 }, () => fs.openSync('log')).map((fd) => fs.fstatSync(fd).isFile());
    const [isData] = await forkoff([1], (n) => opensMany().every(Boolean) && log.fd + n > 3);
    await forkoff([1], () => fs.writeSync(own.fd, 'a'));
    await forkoff([1], () => fs.writeSync(log.fd, 'b'), { backend: 'thread' });
    console.log(JSON.stringify([isData, fs.readFileSync('log', 'utf8')]));`;
  expect(await printed(runScript(script))).toEqual([true, 'ab']);
});
