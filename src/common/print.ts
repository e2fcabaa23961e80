import { codeOf } from './values';

const used = new Set<NodeJS.WriteStream>();
const closed = new Set<NodeJS.WriteStream>();

/** A reader that has had enough, such as `head`, is no fault. */
export function isReaderGone(error: unknown): boolean {
  return codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET';
}

function onError(this: NodeJS.WriteStream, error: unknown): void {
  if (!isReaderGone(error) && this.listeners('error').every((listener) => listener === onError)) throw error;
}

let outlasters = 0;

/** Keeps a reader that has gone from ending the caller. Gives the way to stop that. */
export function ignoreClosedReaders(): () => void {
  const streams = [process.stdout, process.stderr];
  if (outlasters++ === 0) for (const stream of streams) stream.on('error', onError);
  return () => {
    if (--outlasters === 0) for (const stream of streams) stream.off('error', onError);
  };
}

/** Writes to the caller's stdout or stderr, until its reader has gone. */
export function print(descriptor: number, text: Uint8Array | string): void {
  const stream = descriptor === 1 ? process.stdout : process.stderr;
  if (stream.destroyed || closed.has(stream)) return;
  used.add(stream);
  // A replaced `write` may take what it is given for text.
  stream.write(typeof text === 'string' ? text : Buffer.from(text.buffer, text.byteOffset, text.length), (error) => {
    if (!error || closed.has(stream)) return;
    closed.add(stream);
    stream.on('error', onError);
  });
}

/** A stream that the program has corked waits for the program, which may be waiting for the call. */
export function isOutputPending(): boolean {
  return [...used].some(
    (stream) => stream.writableLength > 0 && !stream.writableCorked && !stream.destroyed && !closed.has(stream),
  );
}

export type Printed = [descriptor: number, bytes: Uint8Array];

/** Whether something, such as a process manager, has replaced `write` on stdout or stderr. */
export function isOutputRedirected(): boolean {
  return Object.hasOwn(process.stdout, 'write') || Object.hasOwn(process.stderr, 'write');
}
