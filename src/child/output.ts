// A worker's stdout and stderr.

import { sleep, soon } from '../common/clock';
import { context } from '../common/context';
import { isReaderGone } from '../common/print';
import { noop } from '../common/values';
import { IS_BUN } from '../load/runtime';
import { onFirstUse } from './streams';

/** Takes what was written, and gives false if it should go to the real stream after all. */
type OutputTaker = (descriptor: number, bytes: Uint8Array, job: number | undefined, index: number) => boolean;

const opened: NodeJS.WriteStream[] = [];
const writes = new Set<unknown>();

function intercept(stream: NodeJS.WriteStream, descriptor: number, divert: OutputTaker): void {
  const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
  stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    const encoding = typeof rest[0] === 'string' ? (rest[0] as BufferEncoding) : undefined;
    const item = context.storage?.getStore();
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    if (!(bytes instanceof Uint8Array) || !divert(descriptor, bytes, item?.job, item?.index ?? -1))
      return write(chunk, ...rest);
    soon((rest.find((each) => typeof each === 'function') as () => void) ?? noop);
    return true;
  };
  writes.add(stream.write);
}

export function watchOutput(divert: OutputTaker): void {
  for (const [at, name] of (['stdout', 'stderr'] as const).entries()) {
    onFirstUse(name, (stream) => {
      opened.push(stream);
      intercept(stream, at + 1, divert);
      stream.on('error', (error) => {
        if (!isReaderGone(error)) throw error;
      });
    });
  }
  // An agent or a loader that a flag has brought may have opened them already, and `console` then never asks again.
  if (process.execArgv.length > 0 || process.env.NODE_OPTIONS) void [process.stdout, process.stderr];
  // Bun's own console writes past the streams.
  if (IS_BUN) Object.assign(console, new console.Console(process.stdout, process.stderr));
}

export function isOutputPending(): boolean {
  return opened.some((stream) => stream.writableLength > 0 && !stream.destroyed);
}

/** A full pipe makes writes asynchronous, and the worker may be ended as soon as its result is in. */
export async function drainOutput(): Promise<void> {
  while (isOutputPending()) await sleep(1);
}

export function openStreamCount(): number {
  return opened.length;
}

export function areStreamsPatched(): boolean {
  return opened.some((stream) => !writes.has(stream.write) || stream.writableEnded);
}
