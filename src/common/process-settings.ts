import { builtin } from './lazy';

/** What a new process takes over from this one, besides its environment and its folder. */
export function inheritedSettings(): unknown[] {
  const { getuid, geteuid, getgid, getegid, getgroups } = process;
  const reads = [getuid, geteuid, getgid, getegid, getgroups, process.umask, builtin('os').getPriority];
  return reads.map((read) => {
    try {
      return (read as (() => unknown) | undefined)?.call(process);
    } catch {
      return undefined;
    }
  });
}
