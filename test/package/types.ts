// Compiled against the installed package, never run.
import forkoffByDefault, {
  type Child,
  currentWorker,
  fork,
  forkoff,
  inCaller,
  later,
  Pool,
  parallelMap,
  perProcess,
  type Task,
} from 'forkoff';
import { cluster } from 'forkoff/cluster';
import 'forkoff/extend';
import { readTask, runJobs } from 'forkoff/jobs';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...wrong: Same<Actual, Expected> extends true ? [] : [never]
) => void;
declare const stream: AsyncIterable<string>;

export async function types(): Promise<void> {
  is<string[]>()(await forkoff([1], async (n) => `${n}`));
  is<number[]>()(await forkoffByDefault([Promise.resolve(1)], (n, index) => n + index, 3));
  is<number[]>()(await parallelMap(stream, (text) => text.length));
  is<(number | null)[]>()(await forkoff([1], (n) => n, { fallback: () => null }));
  is<unknown[]>()(await forkoff([1], { module: '/work.js' }, { backend: cluster({ url: '', secret: '' }) }));
  is<string[]>()(await forkoff.filter(['a', 1], (item): item is string => item === 'a'));
  is<number[]>()(await forkoff.flatMap([1], (n) => (n ? [n] : n)));
  is<number | undefined>()(await forkoff.find([1], (n) => n > 0));
  is<string | undefined>()(await forkoff.find(['a', 1], (item): item is string => item === 'a'));
  is<boolean>()((await forkoff.some([1], Boolean)) && (await forkoff.every([1], Boolean)));
  is<string>()(
    await forkoff.reduce(
      [1],
      (n) => n,
      (text, n) => text + n,
      '',
    ),
  );
  is<[number, string]>()(await forkoff.all([() => 1, async () => 'a']));
  is<number[]>()(await new Set(['a']).forkoff((text) => text.length));
  is<number[]>()(await ['a'].values().forkoff((text) => text.length));
  for await (const n of forkoff.stream([1], (item) => item, { ordered: false })) is<number>()(n);
  for (const entry of await forkoff.settled([1], (n) => n))
    if (entry.status === 'fulfilled') is<number>()(entry.value + entry.attempts);
  await forkoff.each([{ site: 'a' }], () => {}, {
    key: ({ site }) => site,
    setup: async () => 1,
    teardown: (state) => is<number>()(state),
  });
  is<string | undefined>()(currentWorker<string>()?.state);

  is<Map<string, number>>()(perProcess(() => new Map<string, number>(), { dispose: (map) => map.clear() }));
  const [measure, today] = [inCaller((text: string) => text.length), inCaller(async () => new Date())];
  is<Promise<number>>()(measure('text'));
  is<Promise<Date>>()(today());
  // @ts-expect-error It keeps the parameters.
  await measure(1);
  is<number[]>()(await forkoff([1], (n) => n, { writes: [new Map(), []] }));
  // @ts-expect-error A list holds objects.
  await forkoff([1], (n) => n, { writes: [1] });
  is<Date>()(await perProcess(async () => new Date(), { dispose: (day) => is<Date>()(day) }));

  await using pool = new Pool({ processes: 2 });
  is<Task<number>>()(pool.run(async () => 1));
  is<Task<string>>()(pool.wrap((a: number, b: string) => a + b, { key: (_, b) => b })(1, 'b'));
  is<Task<string[]>>()(pool.wrap(<T extends string>(value: T) => [value])<string>('a'));
  is<Task<number>>()(later(() => 1, { priority: 1 }));
  is<Child<number>>()(fork(async () => 1));
  pool.on('task', (task) => is<number | undefined>()(task.duration));
  await forkoff([1], (n) => n, { pool });
  is<number>()((await runJobs({ setup: () => ({ a: 1 }), perform: (task, { a }) => readTask<number>(task) + a })).done);

  await forkoff([1], (n) => n, { writes: 'merge', concurrency: 'auto' });
  // @ts-expect-error a pool has no order to merge in
  new Pool({ writes: 'merge' });
  // @ts-expect-error an unknown option
  await forkoff([1], (n) => n, { proceses: 2 });
  // @ts-expect-error the wrong type of item
  await forkoff([1], (text: string) => text);
}
