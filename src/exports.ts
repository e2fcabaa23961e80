// What a captured function may use of forkoff itself. Each side has its own copy, so these cross by name.
import { Cell } from './capture/compile/build';
import * as cluster from './cluster';
import * as index from './index';
import { forkoffMethod } from './iterable/extend';
import * as jobs from './jobs';

const calls = Object.entries(index.forkoff).filter(([, call]) => typeof call === 'function');

export const own = { ...index, ...jobs, ...cluster, ...Object.fromEntries(calls), forkoffMethod, Cell };
