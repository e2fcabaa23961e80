import { noop } from '../common/values';

/** Writes to the caller's stdout or stderr. As with `console.log`, a reader that has gone is no error. */
export function print(descriptor: number, text: Uint8Array | string): void {
  const stream = descriptor === 1 ? process.stdout : process.stderr;
  if (stream.destroyed) return;
  stream.write(text, (error) => {
    if (error && stream.listenerCount('error') === 0) stream.once('error', noop);
  });
}

export type Printed = [descriptor: number, bytes: Uint8Array];
