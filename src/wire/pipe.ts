// Frames over a descriptor.
import type { Socket, SocketConstructorOpts } from 'node:net';
import { builtin } from '../common/lazy';
import { type Frame, FrameParser, toChunks } from './frame';

const READ_BYTES = 256 * 1024;
/** Taken at the start: a plan may bring a stub for it. */
const { writeSync } = builtin('fs');
let scratch: Buffer | undefined;

/** Writes to a blocking descriptor, so that the frame is out even if the process dies on its next step. */
export function writeFrameSync(descriptor: number, frame: Frame): void {
  for (const chunk of toChunks(frame)) {
    for (let at = 0; at < chunk.length; ) at += writeSync(descriptor, chunk, at, chunk.length - at);
  }
}

/** Reads frames from a socket, large parts straight into their final memory. */
export function readFrames(source: { fd: number } | { handle: unknown }, onFrame: (frame: Frame) => void): Socket {
  const parser = new FrameParser(onFrame);
  scratch ??= Buffer.allocUnsafeSlow(READ_BYTES);
  const shared = scratch;
  const onread = {
    buffer: (): Buffer => (parser.gapLength > READ_BYTES / 4 ? parser.gap : shared),
    callback(length: number, buffer: Buffer): void {
      if (buffer === shared) parser.push(shared, length);
      else parser.advance(length);
    },
  };
  return new (builtin('net').Socket)({
    ...source,
    onread,
    readable: true,
    writable: 'handle' in source,
  } as unknown as SocketConstructorOpts);
}
