// Tells the caller why a worker is about to end, where it has the chance.

import { timers } from '../common/clock';
import { context } from '../common/context';
import { activeResources } from '../common/resources';
import { DYING, frameOf, jsonPacket } from '../wire/frame';
import type { ExitReport } from '../wire/settings';
import { summarize } from '../wire/thrown';
import type { Link } from './link';

/** The status that Node itself gives a program which awaits a promise that can never settle. */
const STUCK_STATUS = 13;
/** Time for the caller to send the item that a waiting one depends on, or to cancel it. */
const STUCK_MS = 1000;

export interface Activity {
  /** Changes whenever something happens. */
  readonly steps: number;
  readonly isWaiting: boolean;
  /** Whether the code that is running belongs to something other than the command's task that is. */
  readonly isForeign: boolean;
  /** Reports the results that are ready, so that the caller knows which item was running. */
  flush(): void;
}

export function reportDeaths(link: Link, activity: Activity, isProcess: boolean): void {
  let spoke = false;
  const say = (words: ExitReport): void => {
    if (!spoke)
      link.send(
        frameOf(DYING, {}, jsonPacket({ ...words, isForeign: words.reason !== 'stuck' && activity.isForeign })),
      );
    spoke = true;
  };

  process.on('uncaughtException', (error, origin) => {
    // The user's own handler decides, as it would in the caller. The one that lib/domain.js adds handles nothing.
    const handlers = process
      .listeners('uncaughtException')
      .filter(({ name }) => name !== 'domainUncaughtExceptionClear');
    if (handlers.length > 1) return;
    say({ reason: origin === 'unhandledRejection' ? 'rejection' : 'uncaught', error: summarize(error) });
    link.exit(1);
  });

  process.on('exit', () => {
    if (!spoke) activity.flush();
    say({ reason: 'exit' });
  });

  process.on('beforeExit', () => {
    const { steps } = activity;
    if (!activity.isWaiting) return;
    timers.setTimeout(() => {
      const isStill = activity.steps === steps && !activeResources().some((name) => name !== 'Timeout');
      if (!isStill || !activity.isWaiting) return;
      activity.flush();
      say({ reason: 'stuck', isForked: context.worker?.isForked });
      link.exit(STUCK_STATUS);
    }, STUCK_MS);
  });

  // Running out of memory also aborts, and cannot be announced. That is how the caller tells the two apart.
  if (!isProcess) return;
  const abort = process.abort;
  process.abort = (): never => {
    activity.flush();
    say({ reason: 'abort' });
    return abort();
  };
}
