// What a worker's standard streams need of the caller's.

import { timers } from '../common/clock';
import { warnOnce } from '../common/debug';
import { builtin } from '../common/lazy';
import { isOutputPending, isOutputRedirected, print } from '../common/print';
import type { Frame } from '../wire/frame';
import type { Settings } from '../wire/settings';

/** `onCaughtUp` answers a frame with no bytes. */
export function printFor({ count: descriptor, body }: Frame, onCaughtUp: () => void): void {
  print(descriptor, body);
  const look = (): unknown => (isOutputPending() ? timers.setTimeout(look, 1) : onCaughtUp());
  if (body.length === 0) look();
}

/** What has taken over the caller's stdout or stderr must see the workers' output too. */
export function relayIfRedirected(settings: Settings): void {
  if (settings.call !== 'fork' && isOutputRedirected() && settings.output === 'inherit') settings.output = 'relay';
}

function hasInput(): boolean {
  try {
    const stats = builtin('fs').fstatSync(0);
    return stats.isFile()
      ? stats.size > 0
      : !stats.isCharacterDevice() || process.getBuiltinModule('node:tty').isatty(0);
  } catch {
    return false;
  }
}

export function warnOfStdin(): void {
  if (!hasInput()) return;
  warnOnce(
    "fn reads stdin, but a worker's is empty: the input goes to the caller alone.\n" +
      'Read it before the call, and let fn use that value, or pass its lines as the items.',
    'FORKOFF_NO_STDIN',
  );
}
