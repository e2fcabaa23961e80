// V8 optimises hot functions on threads of its own. When workers fill the cores, those take their time from the items,
// and each worker optimises a package's many lukewarm functions again. Waiting longer spares most of that, and code that
// is truly hot ends up as fast. Less inlining would spare as much, but makes arithmetic on small objects 3 times slower.
import { builtin, once } from '../common/lazy';
import { expectFlag } from '../load/compiled';

/** By version of Node. From 24 on, V8 has a cheaper tier in between, and waiting gains nothing. */
const PATIENCE: Record<string, [flag: string, value: number]> = {
  20: ['--interrupt-budget', 250_000],
  22: ['--invocation-count-for-turbofan', 12_000],
};

/** The flag is set here, and not at the start, where it would make V8 refuse the cached code of Node itself. */
export const optimiseLater = once((): void => {
  const [flag, value] = PATIENCE[process.versions.node.split('.')[0]] ?? [];
  const given = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`.replaceAll('_', '-');
  if (!flag || given.includes(flag)) return;
  expectFlag(flag);
  builtin('v8').setFlagsFromString(`${flag}=${value}`);
});
