// How many cores the process may keep busy. Before version 22, Node leaves a container's CPU quota out of that.
import { builtin, once } from './lazy';

function textOf(file: string): string {
  try {
    return builtin('fs').readFileSync(file, 'latin1');
  } catch {
    return '';
  }
}

function quotaOf(folder: string, isUnified: boolean): number {
  const files = isUnified ? ['cpu.max'] : ['cpu.cfs_quota_us', 'cpu.cfs_period_us'];
  const [quota, period] = files.flatMap((name) => textOf(`${folder}/${name}`).trim().split(' ')).map(Number);
  return quota > 0 && period > 0 ? quota / period : Number.POSITIVE_INFINITY;
}

/** The tightest quota of the process's control groups and those above them, in cores. `root` is where `/` is. */
export function cpuQuota(root = ''): number {
  const quotas = textOf(`${root}/proc/self/cgroup`)
    .split('\n')
    .flatMap((line) => {
      const [, controllers, path] = /^\d+:([^:]*):(.*)/.exec(line) ?? [];
      if (controllers !== '' && !controllers?.split(',').includes('cpu')) return [];
      // A container may see the host's name for its group, and have that group mounted at the top.
      const groups = path.split('/').map((_, at, steps) => steps.slice(0, at + 1).join('/'));
      return groups.map((group) =>
        quotaOf(`${root}/sys/fs/cgroup/${controllers && 'cpu'}${group}`, controllers === ''),
      );
    });
  return Math.min(...quotas);
}

const quota = once(() => (process.platform === 'linux' ? cpuQuota() : Number.POSITIVE_INFINITY));

export function everyCore(): number {
  return Math.min(builtin('os').availableParallelism(), Math.ceil(quota()));
}
