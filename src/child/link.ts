// A worker's end of the wire.
import { afterFork } from '../common/after-fork';
import { builtin } from '../common/lazy';
import { endTrees } from '../common/process-tree';
import { CALL, type Frame } from '../wire/frame';
import { REPLY_BYTES, readFrames, writeFrameSync } from '../wire/pipe';
import { backlogOf, postFrame } from '../wire/port';
import type { ThreadData } from '../wire/settings';
import { showTerminals } from './streams';

export interface Link {
  /** The descriptor that frames go up, if there is one. */
  readonly descriptor?: number;
  /** Gives false if the caller is gone. */
  send(frame: Frame): boolean;
  /** Blocks until the caller replies with a number. Gives nothing if it is gone. Only a process can ask. */
  ask?(frame: Frame): number | undefined;
  /** Ends the worker, after its `exit` handlers. */
  exit(code?: number): void;
  /** Told whether the worker has items or programs, where no watchdog is. */
  setBusy?(on: boolean): void;
  /** Whether waiting for frames keeps the worker alive. */
  hold(on: boolean): void;
  /** Ends the worker and its programs at once, with no `exit` handler run where that can be helped. */
  die(): void;
}

/** `onGone` is called when a frame finds that the caller is gone. */
export type Connect = (onFrame: (frame: Frame) => void, onEnd: () => void, onGone: () => void) => Link;

/** Taken at the start: an item may replace them, and a plan may bring stubs. */
const { exit: exitProcess } = process;
const { readSync } = builtin('fs');

/** Frames come down the descriptor `from`, and go up `to`, which must be blocking. */
export function processLink(from: number, to: number, exit: Link['exit'] = exitProcess): Connect {
  return (onFrame, onEnd, onGone) => {
    const socket = readFrames(from, onFrame);
    socket.on('error', onEnd).on('end', onEnd);
    // In a fork of this worker, its hooks are still in place.
    let isOwn = true;
    afterFork(() => {
      isOwn = false;
    });
    const send = (frame: Frame): boolean => {
      if (!isOwn) return false;
      try {
        writeFrameSync(to, frame);
        return true;
      } catch {
        onGone();
        return false;
      }
    };
    return {
      descriptor: to,
      send,
      ask: (frame) => (send(frame) ? readReply(to) : undefined),
      hold: (on) => void (on ? socket.ref() : socket.unref()),
      exit,
      die: () => endTrees([process.pid]),
    };
  };
}

function readReply(descriptor: number): number | undefined {
  const reply = Buffer.alloc(REPLY_BYTES);
  try {
    // The caller writes it in one piece.
    return readSync(descriptor, reply, 0, REPLY_BYTES, null) === REPLY_BYTES ? reply.readInt32LE() : undefined;
  } catch {
    return undefined;
  }
}

const MOST_BACKLOG_KIB = 8 * 1024;

export function threadLink(onFrame: (frame: Frame) => void, onEnd: () => void): Link {
  const threads = builtin('worker_threads');
  const port = threads.parentPort as import('node:worker_threads').MessagePort;
  const { task, backlog, terminals } = threads.workerData as ThreadData;
  tellTask(task);
  showTerminals(terminals);
  Reflect.set(threads, 'workerData', null);
  port.on('message', (frame: Frame | null) => (frame ? onFrame(frame) : onEnd()));
  return {
    send(frame) {
      postFrame(port, frame);
      if (frame.type !== CALL) return true;
      // A port, unlike a pipe, takes any amount.
      Atomics.add(backlog, 0, backlogOf(frame));
      for (let kib = Atomics.load(backlog, 0); kib > MOST_BACKLOG_KIB; kib = Atomics.load(backlog, 0))
        Atomics.wait(backlog, 0, kib);
      return true;
    },
    hold: (on) => (on ? port.ref() : port.unref()),
    exit: exitProcess,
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
