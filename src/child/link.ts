// A worker's end of the wire.
import { builtin } from '../common/lazy';
import { endTrees } from '../common/process-tree';
import type { Frame } from '../wire/frame';
import { readFrames, writeFrameSync } from '../wire/pipe';
import { postFrame } from '../wire/port';
import type { ThreadData } from '../wire/settings';
import { showTerminals } from './streams';

export interface Link {
  /** Gives false if the caller is gone. */
  send(frame: Frame): boolean;
  /** Whether waiting for frames keeps the worker alive. */
  hold(on: boolean): void;
  /** Ends the worker and its programs at once, with no `exit` handler run where that can be helped. */
  die(): void;
}

const FROM_CALLER = 3;
export const TO_CALLER = 4;

/** `onGone` is called when a frame finds that the caller is gone. */
export function processLink(onFrame: (frame: Frame) => void, onEnd: () => void, onGone: () => void): Link {
  const socket = readFrames(FROM_CALLER, onFrame);
  socket.on('error', onEnd).on('end', onEnd);
  return {
    die: () => endTrees([process.pid]),
    send(frame) {
      try {
        writeFrameSync(TO_CALLER, frame);
        return true;
      } catch {
        onGone();
        return false;
      }
    },
    hold: (on) => void (on ? socket.ref() : socket.unref()),
  };
}

export function threadLink(onFrame: (frame: Frame) => void, onEnd: () => void): Link {
  const threads = builtin('worker_threads');
  const port = threads.parentPort as import('node:worker_threads').MessagePort;
  const { task, terminals } = threads.workerData as ThreadData;
  tellTask(task);
  showTerminals(terminals);
  Reflect.set(threads, 'workerData', null);
  port.on('message', (frame: Frame | null) => (frame ? onFrame(frame) : onEnd()));
  return {
    send(frame) {
      postFrame(port, frame);
      return true;
    },
    hold: (on) => (on ? port.ref() : port.unref()),
    die: () => process.exit(1),
  };
}

/** Linux lists each thread's programs under the thread's number. */
function tellTask(cell: Int32Array): void {
  try {
    cell[0] = Number(builtin('fs').readlinkSync('/proc/thread-self').split('/').at(-1));
  } catch {
    // The caller then knows only of the programs that it is told of.
  }
}
