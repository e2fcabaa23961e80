// A terminal or a service manager signals the whole group. What that means is for the caller to decide.

import { FIRST_SIGNAL_BIT, GROUP_SIGNALS } from '../wire/frame';

function outlast(): void {}

let outlasted = 0;

export function outlastInterrupts(): void {
  for (const signal of ['SIGINT', 'SIGQUIT']) process.on(signal, outlast);
}

/** Only those that the caller handles, as a batch's `flags` say: any other should end a worker, as it does any process. */
export function outlastHandled(flags: number): void {
  const handled = flags >> FIRST_SIGNAL_BIT;
  if (handled === outlasted) return;
  for (const [at, signal] of GROUP_SIGNALS.entries())
    if ((handled ^ outlasted) & (1 << at)) process[handled & (1 << at) ? 'on' : 'off'](signal, outlast);
  outlasted = handled;
}

/** How many of the event's listeners are the program's own. */
export function ownListenerCount(event: string | symbol): number {
  return process.listenerCount(event) - process.listenerCount(event, outlast);
}
