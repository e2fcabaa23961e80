// The root of the bundle. Every entry point, and every worker, loads this one file, so that there is one copy of
// each class and of the defaults however forkoff is imported.
import { restoring } from './capture/classes/access';
import { privateView } from './capture/classes/outside';
import { Cell } from './capture/closure/units';
import { ownExports } from './capture/modules/builtins';
import * as cluster from './cluster';
import { forkoffMethod } from './extend';
import * as index from './index';
import * as jobs from './jobs';

export { runChild } from './child/main';
export { runCommand } from './cli/main';
export { peers } from './cluster/peers';
export { extendPrototypes } from './extend';

export const entries = { index, jobs, cluster };

const calls = Object.entries(index.forkoff).filter(([, call]) => typeof call === 'function');
Object.assign(ownExports, ...Object.values(entries), Object.fromEntries(calls), {
  forkoffMethod,
  Cell,
  restoring,
  privateView,
});
