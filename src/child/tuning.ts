// V8 optimises hot functions on threads of its own. When workers fill the cores, those take their time from the items,
// and each worker optimises a package's many lukewarm functions again. Waiting longer spares most of that, and code that
// is truly hot ends up as fast. Less inlining would spare as much, but makes arithmetic on small objects 3 times slower.
import { builtin } from '../common/lazy';
import { expectFlag } from '../load/compiled';

/**
 * By version of Node. From 24 on, V8 has a cheaper tier in between, and waiting gains nothing. A fork of a `warm` caller
 * has the hottest code optimised already, and can wait much longer.
 */
const PATIENCE: Record<string, { flag: string; cold: number; warm: number }> = {
  20: { flag: '--interrupt-budget', cold: 250_000, warm: 4_000_000 },
  22: { flag: '--invocation-count-for-turbofan', cold: 12_000, warm: 48_000 },
};

let isSet = false;

/** The flag is set here, and not at the start, where it would make V8 refuse the cached code of Node itself. */
export function optimiseLater(code: 'cold' | 'warm'): void {
  const patience = PATIENCE[process.versions.node.split('.')[0]];
  const given = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`.replaceAll('_', '-');
  if (isSet || !patience || given.includes(patience.flag)) return;
  isSet = true;
  const setting = `${patience.flag}=${patience[code]}`;
  expectFlag(setting);
  builtin('v8').setFlagsFromString(setting);
}
