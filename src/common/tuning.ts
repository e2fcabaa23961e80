// V8 optimises hot functions on threads of its own. When workers fill the cores, those take their time from the items,
// and each worker optimises a package's many lukewarm functions again. Waiting longer spares most of that, and code that
// is truly hot ends up as fast. Less inlining would spare as much, but makes arithmetic on small objects 3 times slower.
import { expectFlag } from '../load/compiled';
import { builtin, once } from './lazy';
import { noop } from './values';

/** Where the code runs. After a `warm` fork the hottest is optimised already, in the caller and its workers alike. */
export type Tuning = 'spawned' | 'forked' | 'warm';

interface Patience extends Partial<Record<Tuning, number>> {
  flag: string;
  /** From V8's src/flags/flag-definitions.h. From Node 24 on there is no way back: V8 would still refuse cached code. */
  normal?: number;
}

const BY_CALLS = '--invocation-count-for-turbofan';
/** By version of Node. From 24 on, V8 has a cheaper tier in between, so a long wait costs little. */
const PATIENCE: Record<string, Patience | undefined> = {
  20: { flag: '--interrupt-budget', normal: 67_584, spawned: 250_000, forked: 700_000, warm: 1_500_000 },
  22: { flag: BY_CALLS, normal: 3000, spawned: 12_000, forked: 24_000, warm: 48_000 },
  24: { flag: BY_CALLS, forked: 100_000, warm: 100_000 },
  26: { flag: BY_CALLS, forked: 100_000, warm: 100_000 },
};

const patience = PATIENCE[process.versions.node.split('.')[0]];
let holders = 0;

export function canTune(level: Tuning): boolean {
  const given = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`.replaceAll('_', '-');
  return patience?.[level] !== undefined && !given.includes(patience.flag);
}

function set(level: Tuning | 'normal'): void {
  const setting = `${patience?.flag}=${patience?.[level]}`;
  expectFlag(level === 'normal' ? '' : setting);
  builtin('v8').setFlagsFromString(setting);
}

/** In a worker. The flag is set here, and not at the start, where it would make V8 refuse the cached code of Node itself. */
export function optimiseLater(level: Tuning): void {
  if (canTune(level) && holders++ === 0) set(level);
}

/** In a caller that works beside its forks. Gives the way back. */
export function optimiseLaterForNow(): () => void {
  if (!patience?.normal || !canTune('warm')) return noop;
  optimiseLater('warm');
  return once(() => {
    if (--holders === 0) set('normal');
  });
}
