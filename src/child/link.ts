// A worker's end of the wire.
import { builtin } from '../common/lazy';
import type { Frame } from '../wire/frame';
import { readFrames, writeFrameSync } from '../wire/pipe';
import { postFrame } from '../wire/port';

export interface Link {
  send(frame: Frame): void;
  /** Whether waiting for frames keeps the worker alive. */
  hold(on: boolean): void;
}

const FROM_CALLER = 3;
export const TO_CALLER = 4;

export function processLink(onFrame: (frame: Frame) => void, onEnd: () => void): Link {
  const socket = readFrames({ fd: FROM_CALLER }, onFrame);
  socket.on('error', onEnd).on('end', onEnd);
  return {
    send(frame) {
      try {
        writeFrameSync(TO_CALLER, frame);
      } catch {
        // The caller is gone, and nobody is left to work for.
        process.kill(process.pid, 'SIGKILL');
      }
    },
    hold: (on) => void (on ? socket.ref() : socket.unref()),
  };
}

export function threadLink(onFrame: (frame: Frame) => void, onEnd: () => void): Link {
  const port = builtin('worker_threads').parentPort as import('node:worker_threads').MessagePort;
  port.on('message', (frame: Frame | null) => (frame ? onFrame(frame) : onEnd()));
  return { send: (frame) => postFrame(port, frame), hold: (on) => (on ? port.ref() : port.unref()) };
}
