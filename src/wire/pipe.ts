// Frames over a descriptor.

import type { NetConnectOpts, Socket, SocketConstructorOpts } from 'node:net';
import { builtin } from '../common/lazy';
import { IS_BUN } from '../load/runtime';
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

export const REPLY_BYTES = 4;

/** What goes back down the descriptor of a worker that has asked something, and is blocked until then. */
export function replyOf(number: number): Buffer {
  const reply = Buffer.alloc(REPLY_BYTES);
  reply.writeInt32LE(number);
  return reply;
}

/** Takes the handle from a socket: only a new socket can be told where to put what it reads. */
function takeHandle(socket: Socket): unknown {
  const holder = socket as unknown as { _handle: { reading: boolean; readStop(): void } | null };
  const handle = holder._handle as NonNullable<typeof holder._handle>;
  handle.readStop();
  handle.reading = false;
  holder._handle = null;
  socket.destroy();
  return handle;
}

/** Reads frames, large parts straight into their final memory. Gives the socket to use from then on. */
export function readFrames(source: Socket | number, onFrame: (frame: Frame) => void): Socket {
  const parser = new FrameParser(onFrame);
  const isOwn = typeof source === 'number';
  if (IS_BUN) {
    const socket = isOwn ? builtin('net').connect({ fd: source } as unknown as NetConnectOpts) : source;
    return socket.on('data', (chunk) => parser.push(chunk));
  }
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
    ...(isOwn ? { fd: source } : { handle: takeHandle(source) }),
    onread,
    readable: true,
    writable: !isOwn,
  } as unknown as SocketConstructorOpts);
}
