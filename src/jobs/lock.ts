// One user at a time of a job folder or a checkpoint. Each announces itself with an entry, then looks for others: of two that
// come together, at least one sees the other. The entry of one that has died is simply removed.

import { sleep } from '../common/clock';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { announce, LOCK, lifeOf, ownName } from './presence';

const TRIES = 6;

interface Holder {
  name: string;
  life: 'alive' | 'unknown';
}

/** `own` is passed over. A process in another container may have the very same name. */
async function otherHolder(dir: string, own: string | undefined): Promise<Holder | undefined> {
  for (const name of builtin('fs').readdirSync(dir)) {
    if (name === own || !LOCK.test(name)) continue;
    const life = await lifeOf(dir, name);
    if (life !== 'dead') return { name, life };
    builtin('fs').rmSync(builtin('path').join(dir, name), { force: true });
  }
  return undefined;
}

/** Gives the way to unlock, if the folder has no other entry, not even a dead one's. */
export function lockAtOnce(dir: string): (() => void) | undefined {
  const own = ownName();
  const withdraw = announce(dir, own);
  const entries = builtin('fs')
    .readdirSync(dir)
    .filter((name) => LOCK.test(name));
  if (withdraw && `${entries}` === own) return withdraw;
  withdraw?.();
  return undefined;
}

/** Gives the way to unlock. Rejects if another is at work in the folder, which `option` names. */
export async function lockFolder(dir: string, option = '--dir'): Promise<() => void> {
  const own = ownName();
  let holder: Holder | undefined;
  for (let tries = 0; tries < TRIES; tries++) {
    const withdraw = announce(dir, own);
    holder = await otherHolder(dir, withdraw && own);
    // Another may have taken the entry for a dead one's, in the moment before it listened.
    if (withdraw && !holder && builtin('fs').existsSync(builtin('path').join(dir, own))) return withdraw;
    withdraw?.();
    await sleep(5 + Math.random() * 40);
  }
  const { name = own, life } = holder ?? {};
  throw optionError(
    life === 'unknown'
      ? `A forkoff in another container or system holds the lock of ${dir}, and this disk cannot tell whether it still runs. If it does not, delete ${name} there.`
      : `Another forkoff (pid ${LOCK.exec(name)?.[1]}) is already running in ${dir}, and holds its lock. Wait for it, or use another ${option}.`,
  );
}
