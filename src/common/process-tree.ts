// Ends a process together with the programs that it started. A process group would do that too, but Node gives one
// only with a new session, which takes the terminal away: no Ctrl-Z for workers, and no password prompt for programs.
import { builtin } from './lazy';

/**
 * Defines `end PID` for `sh`, and `state_of PID`, which prints what `ps -o stat=` would: a container may have no `ps`.
 * Each process is stopped first, so that it starts nothing while its children are listed.
 * One that leads a session of its own was started `detached`, and is spared. So is the shell, which is in the tree
 * when a process ends itself.
 */
export const END_TREE = `state_of() {
  if [ ! -e /proc/self/stat ]; then set -- $(ps -o stat= -p "$1"); echo "$1"
  elif read -r stat <"/proc/$1/stat"; then set -- "$1" \${stat##*) }; [ "$5" = "$1" ] && echo "$2s" || echo "$2"; fi
}
is_detached() { case $(state_of "$1") in *s*) ;; *) false;; esac; }
end_each() { for kid; do [ "$kid" = $$ ] || is_detached "$kid" || end "$kid"; done; }
end() {
  kill -STOP "$1" || return
  if [ -e "/proc/$1/task/$1/children" ]; then
    for kin in "/proc/$1/task/"*/children; do kids=; read -r kids <"$kin"; end_each $kids; done
  else end_each $(pgrep -P "$1"); fi
  kill -9 "$1"
}`;

/** Taken at the start: a test may replace it. */
const { readFileSync } = builtin('fs');

/** The processes that one of this process's threads has started. None where there is no /proc. */
export function childrenOf(task: number): number[] {
  try {
    return readFileSync(`/proc/self/task/${task}/children`, 'latin1').split(' ').filter(Boolean).map(Number);
  } catch {
    return [];
  }
}

/** Whether it is there shows when it is started: the permission model may forbid a look. */
export const MAY_HAVE_SHELL = process.platform !== 'win32';

export const shellEnv = (): NodeJS.ProcessEnv => ({ PATH: `${process.env.PATH}:/usr/bin:/bin`, NODE_V8_COVERAGE: '' });

/** With `sparesDetached`, those of `pids` that were started `detached` go on too. */
export function endTrees(pids: number[], sparesDetached = false): void {
  if (pids.length === 0) return;
  const script = `${END_TREE}\n${sparesDetached ? 'end_each "$@"' : 'for pid; do end "$pid"; done'}`;
  // Detached, the shell is safe from a Ctrl-C that would leave the tree stopped. Bun ignores the option.
  const options = { stdio: 'ignore', env: shellEnv(), cwd: '/', detached: true } as const;
  const { status } = MAY_HAVE_SHELL
    ? builtin('child_process').spawnSync('/bin/sh', ['-c', script, 'forkoff', ...pids.map(String)], options)
    : { status: null };
  // On Windows, the system ends a process's programs with it.
  for (const pid of status === null && !sparesDetached ? pids : []) {
    try {
      process.kill(pid, 'SIGKILL');
    } catch {
      // It had ended.
    }
  }
}
