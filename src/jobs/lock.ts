// One command at a time in a job folder. Each announces itself with a file, then looks for others: of two that
// come together, at least one sees the other. A file names its process, so a dead one's is simply removed.

import { sleep } from '../common/clock';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { codeOf } from '../common/values';

const LOCK = /^\.forkoff-lock-(\d+)-(\w+)$/;
const TRIES = 6;

/** Tells a process from a later one with the same id. Only Linux says; elsewhere the id must do. */
function birthOf(pid: number): string | undefined {
  try {
    const stat = builtin('fs').readFileSync(`/proc/${pid}/stat`, 'latin1');
    const [state, ...fields] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return state === 'Z' ? 'ended' : fields[18];
  } catch {
    return undefined;
  }
}

function isAlive(pid: number, birth: string): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return false;
  }
  return (birthOf(pid) ?? birth) === birth;
}

function otherHolder(dir: string, own: string): number | undefined {
  for (const name of builtin('fs').readdirSync(dir)) {
    const [, pid, birth] = (name !== own && LOCK.exec(name)) || [];
    if (pid === undefined) continue;
    if (isAlive(Number(pid), birth)) return Number(pid);
    builtin('fs').rmSync(builtin('path').join(dir, name), { force: true });
  }
  return undefined;
}

const held = new Set<string>();

/** Gives the way to unlock. Rejects if another command is at work in the folder. */
export async function lockFolder(dir: string): Promise<() => void> {
  const own = `.forkoff-lock-${process.pid}-${birthOf(process.pid) ?? 'unknown'}`;
  const file = builtin('path').join(dir, own);
  const unlock = (): void => {
    held.delete(file);
    builtin('fs').rmSync(file, { force: true });
  };
  let holder: number | undefined = process.pid;
  for (let tries = 0; tries < TRIES && !held.has(file); tries++) {
    builtin('fs').writeFileSync(file, '');
    holder = otherHolder(dir, own);
    if (holder === undefined) {
      held.add(file);
      return unlock;
    }
    unlock();
    await sleep(5 + Math.random() * 40);
  }
  throw optionError(
    `Another forkoff (pid ${holder}) is already running in ${dir}, and holds its lock. Wait for it, or use another --dir.`,
  );
}
