import { expect, test } from 'vitest';
import { cpuQuota } from '../../src/common/cores';
import { folder } from '../support/project.mjs';

const quota = (groups, files) =>
  cpuQuota(
    folder({
      'proc/self/cgroup': groups,
      ...Object.fromEntries(Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, `${text}\n`])),
    }),
  );

test.each([
  ['none', '0::/\n', { 'cpu.max': 'max 100000' }, Number.POSITIVE_INFINITY],
  ['its own', '0::/\n', { 'cpu.max': '150000 100000' }, 1.5],
  ["a parent's", '0::/pod/app\n', { 'pod/cpu.max': '50000 100000', 'pod/app/cpu.max': '400000 100000' }, 0.5],
  [
    "version 1, under the host's name for the group",
    '4:cpuset:/\n3:cpu,cpuacct:/docker/abc\n',
    { 'cpu/cpu.cfs_quota_us': 200_000, 'cpu/cpu.cfs_period_us': 100_000 },
    2,
  ],
  [
    'version 1, none',
    '3:cpu:/\n',
    { 'cpu/cpu.cfs_quota_us': -1, 'cpu/cpu.cfs_period_us': 100_000 },
    Number.POSITIVE_INFINITY,
  ],
])('a CPU quota: %s', (_, groups, files, cores) => expect(quota(groups, files)).toBe(cores));
