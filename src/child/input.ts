import { beforeCall, beforeOpen, bindingOf } from '../common/hooks/bindings';
import { onFirstUse } from './streams';

/** Tells when the worker's empty stdin is read: as a stream, by its number or by its path. A look at `isTTY` is no read. */
export function watchInput(isProcess: boolean, onRead: () => void): void {
  const look = (source: unknown): void => {
    // A thread's descriptors are the caller's own.
    if (!isProcess) return;
    if (source === 0 || source === '/dev/stdin' || source === '/dev/fd/0') onRead();
  };
  beforeOpen(look);
  for (const key of ['read', 'readFileUtf8']) beforeCall(bindingOf('fs'), key, look);
  onFirstUse('stdin', (stream) => stream.once('resume', onRead).once('end', onRead));
}
