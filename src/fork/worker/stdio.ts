// The standard streams. Packages hold stdout and stderr from before the fork, so those are renewed in place.

import type { Writable } from 'node:stream';
import type { ProcessOptions } from '../../backends/process';
import { builtin, once } from '../../common/lazy';
import { codeOf } from '../../common/values';

type StateMaker = new (options: object, stream: Writable, isDuplex: boolean) => object;

const { writeSync } = builtin('fs');

/** The caller shares the descriptor, and may have made it non-blocking. */
function writeWhole(descriptor: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; ) {
    try {
      at += writeSync(descriptor, bytes, at);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

/** What the caller has yet to flush is the caller's to write. */
function renewOutput(stream: Writable, descriptor: number): void {
  const { WritableState } = builtin('stream').Writable as unknown as { WritableState: StateMaker };
  // With no limit there is no 'drain', which would have the caller's own pipes go on.
  const state = new WritableState({ highWaterMark: Number.MAX_SAFE_INTEGER, emitClose: false }, stream, true);
  const write: Writable['_write'] = (bytes, _encoding, done) => {
    try {
      writeWhole(descriptor, bytes);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
  Object.assign(stream, { _writableState: state, _write: write, _writev: null, _final: (done: () => void) => done() });
}

export function renewStdio(stdio: ProcessOptions['stdio']): void {
  renewOutput(process.stdout, 1);
  renewOutput(process.stderr, 2);
  if (stdio !== 'inherit') Reflect.set(process.stdout, 'isTTY', undefined);
  const openInput = (): object =>
    stdio === 'pipe'
      ? new (builtin('net').Socket)({ fd: 0, readable: true, writable: false })
      : builtin('fs').createReadStream('', { fd: 0, autoClose: false });
  const get = once(() => Object.assign(openInput(), { fd: 0 }));
  Object.defineProperty(process, 'stdin', { get, configurable: true, enumerable: true });
}
