import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { logged, mark, random, range, sleep } from '../support/items.mjs';
import { cli, printed, project, root, rounds, run, start, waitFor } from '../support/project.mjs';

const HEAD = `import fs from 'node:fs'; import { basename } from 'node:path'; import { readTask } from 'forkoff/jobs';
  const log = (line) => fs.appendFileSync('log', line + '\\n');
  const seen = async (name) => { while (!fs.existsSync(name)) await new Promise((go) => setTimeout(go, 5)); };\n`;
const LOGS = 'export function perform(task) { log(basename(task)); }';
const resuming = (count) => `export async function setup(jobs) {
  if (!(await jobs.retry())) { await jobs.init(); for (let n = 0; n < ${count}; n++) await jobs.add(n); } }\n`;

const tasks = (names, dir = '.forkoff') => Object.fromEntries(names.map((name) => [`${dir}/todo/${name}`, '']));
const job = (code, files, packages) => project({ 'job.mjs': HEAD + code, ...files }, packages);
const forkoff = (cwd, ...args) => run([cli, ...args], { cwd });
const list = (cwd, name) => fs.readdirSync(path.join(cwd, '.forkoff', name)).sort();

test('setup runs once, and its context and module state reach every task', async () => {
  const cwd = job(`let state = 'unset';
    export async function setup(jobs) { log('setup'); state = 'set'; await jobs.add('a', { n: 1 }); await jobs.add('b'); return new Map([['by', 2]]); }
    export function perform(task, context) { log(JSON.stringify([task === fs.realpathSync(task), readTask(task), context.get('by'), state])); }`);
  expect(await forkoff(cwd, 'job.mjs')).toMatchObject({ status: 0, stderr: expect.stringMatching(/^2 done, 0 died/) });
  expect(logged(cwd)).toEqual(['setup', '[true,{"n":1},2,"set"]', '[true,null,2,"set"]']);
  expect([list(cwd, 'todo'), list(cwd, 'done')]).toEqual([[], ['a', 'b']]);
});

test('each way to fail buries that task alone, --status says why, and --retry runs them again', async () => {
  const cwd = job(
    `export function perform(task) {
    if (fs.existsSync('mended')) return;
    ({ throws() { throw new RangeError('too far'); }, exit1: () => process.exit(1), exit0: () => process.exit(0), killed: () => process.kill(process.pid, 'SIGKILL'),
      spins() { for (;;); }, fine() {}, 'bad.json': () => readTask(task) })[basename(task)](); }`,
    { ...tasks(['throws', 'exit1', 'exit0', 'killed', 'spins', 'fine']), '.forkoff/todo/bad.json': '{\n "a": }' },
  );
  expect((await forkoff(cwd, 'job.mjs', '-w', '2', '--timeout', '1s')).status).toBe(1);
  expect([list(cwd, 'done'), list(cwd, 'errors')]).toEqual([
    ['exit0', 'fine'],
    ['bad.json.txt', 'exit1.txt', 'killed.txt', 'spins.txt', 'throws.txt'],
  ]);
  expect((await forkoff(cwd, '--status')).stdout).toMatch(
    /todo: 0\ndone: 2\ndied: 5\n.*bad\.json.*line 2, column 7.*\n.*code 1.*\n.*SIGKILL.*\n.*1000 ms.*\n.*too far/,
  );
  mark(cwd, 'mended');
  expect((await forkoff(cwd, 'job.mjs', '--retry')).status).toBe(0);
  expect([list(cwd, 'done').length, list(cwd, 'errors')]).toEqual([7, []]);
});

test('tasks of any name run in natural order, and litter is no task', async () => {
  const names = ['-rf', '2', '10', 'a 2', 'A 11', 'x'.repeat(255), 'é\x1b[2J'];
  const cwd = job(
    `export function perform(task) { log(basename(task)); throw new Error('\\x1b[31m'); }`,
    tasks([...names, '.DS_Store', '._2', 'folder/inner']),
  );
  const { stderr } = await forkoff(cwd, 'job.mjs', '--verbose');
  expect(logged(cwd)).toEqual(names);
  expect(stderr + (await forkoff(cwd, '--status')).stdout).not.toContain('\x1b');
  expect(list(cwd, 'errors')).toHaveLength(7);
  expect(fs.readFileSync(path.join(cwd, '.forkoff/errors/2.txt'), 'utf8')).toMatch(/^Error: \\u001b\[31m\n +at /);
});

test.each([
  ['process.exit(0)', 'process.exit(0)'],
  ['process.exit(3)', 'process.exit(3)'],
  ['a throw', "JSON.parse('{')"],
])('a late %s from one task is not taken for the end of the next', async (_, act) => {
  const cwd = job(
    `export async function perform(task) {
      log(basename(task));
      if (task.endsWith('1')) return void setInterval(() => fs.existsSync('begun') && ${act}, 2);
      if (fs.existsSync('begun')) return log('finished');
      fs.writeFileSync('begun', '');
      await new Promise((go) => setTimeout(go, 1e6));
    }`,
    tasks(['1', '2']),
  );
  expect((await forkoff(cwd, 'job.mjs')).status).toBe(0);
  expect([logged(cwd), list(cwd, 'done')]).toEqual([
    ['1', '2', '2', 'finished'],
    ['1', '2'],
  ]);
});

test("an exit from afterFork's timer is no task's way to be done", async () => {
  const cwd = job(
    `let isBusy; export const afterFork = () => void setInterval(() => isBusy && process.exit(0), 2);
    export const perform = () => ((isBusy = true), new Promise((go) => setTimeout(go, 1e6)));`,
    tasks(['1']),
  );
  expect((await forkoff(cwd, 'job.mjs')).stderr).toMatch(/died 1.*left running/);
  expect(list(cwd, 'died')).toEqual(['1']);
});

test("an editor's files are passed over, and named, unless jobs.add made them", async () => {
  const others = ['#a#', 'a.bak', 'a.swp', 'a___jb_tmp___', 'a~', 'gone~'];
  const cwd = job(
    `export async function setup(jobs) { for (const name of ['b~', 'a.orig']) await jobs.add(name); } ${LOGS}`,
    tasks(['a', '.a.swx', 'db.bak', ...others]),
  );
  expect((await forkoff(cwd, 'job.mjs')).stderr).toMatch(/Passed over.*#a#.* and 4 more/);
  expect(logged(cwd)).toEqual(['a', 'a.orig', 'b~', 'db.bak']);
  expect((await forkoff(cwd, '--status')).stdout).toMatch(/todo: 0\ndone: 4/);
});

test('in a folder that the first release made, every task stays one', async () => {
  const cwd = job(LOGS, { ...tasks(['a', 'a.bak', 'b~']), '.forkoff/.forkoff.json': '{"format":1}' });
  expect((await forkoff(cwd, '--status')).stdout).toMatch(/todo: 3/);
  await forkoff(cwd, 'job.mjs');
  fs.writeFileSync(path.join(cwd, '.forkoff/todo/c~'), '');
  await forkoff(cwd, 'job.mjs');
  expect([logged(cwd), (await forkoff(cwd, '--status')).stdout]).toEqual([
    ['a', 'a.bak', 'b~'],
    expect.stringMatching(/done: 3/),
  ]);
});

test('a file name that is not UTF-8 is named in an error', async () => {
  const cwd = job(LOGS, tasks(['fine']));
  for (const byte of [0xe8, 0xe9])
    fs.writeFileSync(Buffer.from([...Buffer.from(`${cwd}/.forkoff/todo/caf`), byte]), '');
  const { stderr, status } = await forkoff(cwd, 'job.mjs');
  expect([status, stderr.match(/caf\S+ is not UTF-8/g).sort()]).toEqual([
    1,
    ['caf\\xe8 is not UTF-8', 'caf\\xe9 is not UTF-8'],
  ]);
  expect([logged(cwd), list(cwd, 'died').length]).toEqual([['fine'], 2]);
});

test('jobs.add refuses a name that would leave the folder, and data that JSON loses', async () => {
  const cwd = job(`export async function setup(jobs) {
    for (const args of [['../x'], ['..'], [''], ['/tmp/x'], ['a\\\\b'], [{}], ['ok', new Map()]]) await jobs.add(...args).catch((error) => log(error.code)); } ${LOGS}`);
  await forkoff(cwd, 'job.mjs');
  expect(logged(cwd)).toEqual(Array(7).fill('ERR_FORKOFF_OPTION'));
});

test('dispatch gives the tasks, and the hooks run on their sides', async () => {
  const cwd = job(`let port, link;
    export async function beforeFork({ id }) { await null; port = 8000 + id; log('before ' + process.pid); }
    export function afterFork({ id }) { link = id + ':' + port; }
    export async function* dispatch() { yield { n: 1 }; yield { n: 2 }; }
    export async function perform({ n }) { fs.writeFileSync('at' + n, ''); await seen('at' + (3 - n)); log(link); }`);
  const { child, ended } = start([cli, 'job.mjs', '-n', '2', '-d', '0.05'], { cwd });
  expect((await ended).status).toBe(0);
  expect(logged(cwd).sort()).toEqual(['1:8001', '2:8002', `before ${child.pid}`, `before ${child.pid}`]);
  expect(fs.existsSync(path.join(cwd, '.forkoff'))).toBe(false);
});

test('runJobs takes the same flags', async () => {
  const cwd = job(`import { runJobs } from 'forkoff/jobs';
    console.log(JSON.stringify(await runJobs({ setup: (jobs) => Promise.all([1, 2, 3].map((n) => jobs.add(n))), perform() {} })));`);
  expect(await printed(run(['job.mjs', '--isolate'], { cwd }))).toEqual({ done: 3, died: 0, spawned: 3 });
});

test('CommonJS and TypeScript scripts run', async () => {
  const files = {
    'job.cjs':
      "const hooks = { setup: (jobs) => jobs.add('a'), perform: () => console.log('cjs') }; module.exports = hooks;",
    'job.ts':
      "enum Kind { ts }\nexport const setup = (jobs: any) => jobs.add('a');\nexport function perform(): void { console.log(Kind[0]); }",
  };
  const cwd = job('', files, ['tsx']);
  expect([(await forkoff(cwd, 'job.cjs')).stdout, (await forkoff(cwd, 'job.ts')).stdout]).toEqual(['cjs\n', 'ts\n']);
  expect(await forkoff(job('', files), 'job.ts')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('npm install --save-dev tsx'),
  });
});

test.each([
  [[], 'No script'],
  [['missing.mjs'], 'missing.mjs'],
  [['job.mjs'], 'perform'],
  [['job.mjs', '--wrokers', '2'], '--workers'],
  [['job.mjs', '-w', '0'], '--workers'],
  [['job.mjs', '-w'], 'needs a value'],
  [['job.mjs', '-d', 'soon'], '--delay'],
  [['job.mjs', '-c', '\x1b'], '--char'],
  [['worker', '--url', 'redis://127.0.0.1:1'], 'FORKOFF_SECRET'],
])('%j is wrong usage', async (args, words) => {
  const { status, stderr } = await forkoff(job(''), ...args);
  expect([status, stderr.split('\n')]).toEqual([2, [expect.stringContaining(words), '']]);
});

describe('folders', () => {
  test("--dir takes over vete's", async () => {
    const cwd = job(`${resuming(0)}${LOGS}`, { ...tasks(['1'], '.vete'), '.vete/done/2': '', '.vete/died/3': '' });
    await forkoff(cwd, 'job.mjs', '--dir', '.vete');
    expect([logged(cwd), fs.readdirSync(path.join(cwd, '.vete/done'))]).toEqual([
      ['1', '3'],
      ['1', '2', '3'],
    ]);
  });

  test('--reset removes a job folder, and only that', async () => {
    const cwd = job(`${resuming(2)}${LOGS}`, {
      'docs/notes.txt': 'keep',
      'docs/errors/old.txt': 'keep',
      'home/done/thesis.txt': 'keep',
    });
    for (const dir of ['.forkoff', 'docs', 'home'])
      for (const flag of ['--verbose', '-r']) await forkoff(cwd, 'job.mjs', '--dir', dir, flag);
    const left = (dir) => fs.readdirSync(path.join(cwd, dir), { recursive: true }).sort();
    expect([fs.existsSync(path.join(cwd, '.forkoff')), left('docs'), left('home')]).toEqual([
      false,
      ['errors', 'errors/old.txt', 'notes.txt'],
      ['done', 'done/thesis.txt'],
    ]);
  });

  test('one of a newer format is refused', async () => {
    const cwd = job(LOGS, { ...tasks(['1']), '.forkoff/.forkoff.json': '{"format":2}' });
    expect([(await forkoff(cwd, '-r')).status, (await forkoff(cwd, 'job.mjs')).stderr, list(cwd, 'todo')]).toEqual([
      2,
      expect.stringContaining('newer'),
      ['1'],
    ]);
  });

  test('one of format 1 opens', async () => {
    const cwd = job(`${resuming(0)} export function perform(task) { log(JSON.stringify(readTask(task))); }`);
    fs.cpSync(path.join(root, 'test/fixtures/stored/jobs-1'), path.join(cwd, '.forkoff'), { recursive: true });
    expect((await forkoff(cwd, '--status')).stdout).toBe('todo: 1\ndone: 1\ndied: 1\n  day-2: Error: no data\n');
    await forkoff(cwd, 'job.mjs');
    expect([logged(cwd), list(cwd, 'done')]).toEqual([
      ['{"day":2}', '{"day":3}'],
      ['day-1', 'day-2', 'day-3'],
    ]);
  });

  test('a second command is refused while the first runs, and not once it is dead', async () => {
    const cwd = job("export async function perform() { log('on'); await seen('go'); }", tasks(['1']));
    const first = start([cli, 'job.mjs'], { cwd });
    await waitFor(() => logged(cwd).length);
    expect(await forkoff(cwd, 'job.mjs')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(`pid ${first.child.pid}`),
    });
    first.child.kill('SIGKILL');
    await first.ended;
    mark(cwd, 'go');
    expect([(await forkoff(cwd, 'job.mjs')).status, logged(cwd)]).toEqual([0, ['on', 'on']]);
  });
});

describe('signals', () => {
  async function busy() {
    const cwd = job(
      "export async function perform(task) { log(basename(task)); await seen('go'); }",
      tasks(['1', '2']),
    );
    const started = start([cli, 'job.mjs'], { cwd, detached: true });
    await waitFor(() => logged(cwd).length);
    return { cwd, ...started };
  }

  test.each([
    ['SIGINT', 130],
    ['SIGQUIT', 131],
  ])('%s to the group lets running tasks finish', async (signal, status) => {
    const { cwd, child, until, ended } = await busy();
    process.kill(-child.pid, signal);
    await until(/Letting/);
    mark(cwd, 'go');
    expect([(await ended).status, list(cwd, 'done'), list(cwd, 'todo')]).toEqual([status, ['1'], ['2']]);
  });

  test.each([
    [['SIGINT', 'SIGINT'], 130],
    [['SIGTERM'], 143],
  ])('%j ends them, and leaves them in todo', async (signals, status) => {
    const { cwd, child, until, ended } = await busy();
    for (const signal of signals) await (child.kill(signal), until(/running tasks/));
    expect([(await ended).status, list(cwd, 'todo')]).toEqual([status, ['1', '2']]);
  });

  test('SIGUSR2 says what each worker runs', async () => {
    const { child, until } = await busy();
    child.kill('SIGUSR2');
    expect((await until(/worker.*/))[0]).toMatch(/^worker 1 \(pid \d+\): 1 for [\d.]+s$/);
  });
});

const KILLS = rounds(8, 50);

test('killed at random moments, it loses nothing and repeats only what was in flight', {
  timeout: 180_000,
}, async () => {
  const count = 3000;
  const cwd = job(
    `${resuming(count)} export async function perform(task) { log(basename(task)); if (!fs.existsSync('last')) await new Promise((go) => setTimeout(go, 3)); }`,
  );
  const next = random(11);
  for (const round of range(KILLS)) {
    const before = logged(cwd).length;
    const { child, ended } = start([cli, 'job.mjs', '-w', '2'], { cwd });
    if (round % 4 > 0) await waitFor(() => logged(cwd).length > before);
    await sleep(next() * (round % 4 > 0 ? 40 : 200));
    child.kill('SIGKILL');
    expect((await ended).signal).toBe('SIGKILL');
  }
  mark(cwd, 'last');
  expect((await forkoff(cwd, 'job.mjs', '-w', '2')).status).toBe(0);
  expect([list(cwd, 'done').length, new Set(logged(cwd)).size]).toEqual([count, count]);
  expect(logged(cwd).length - count).toBeLessThanOrEqual(KILLS * 2);
});
