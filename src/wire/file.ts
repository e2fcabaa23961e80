// The file strategy: a worker writes a result's frame to a file, and sends only the file's name down the pipe.
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { codeOf, messageOf } from '../common/values';
import { FILED, type Frame, FrameParser, frameOf, jsonOf, jsonPacket } from './frame';
import { writeFrameSync } from './pipe';

let written = 0;

/** Makes a folder that only this user can read. */
export function makeResultFolder(tmpdir: string | undefined): string {
  const { resolve } = builtin('path');
  const parent = resolve(tmpdir ?? builtin('os').tmpdir());
  try {
    return builtin('fs').mkdtempSync(resolve(parent, 'forkoff-'));
  } catch (error) {
    const message = `Results cannot be written under \`tmpdir\` (${messageOf(error)}). Name a writable folder, or use { strategy: 'pipe' }.`;
    throw optionError(message, TypeError, error);
  }
}

/** Gives whether it is gone. If not, as when no descriptor is left to list it with, the watchdog tries again later. */
export function removeResultFolder(folder: string): boolean {
  const { rmdirSync, rmSync } = builtin('fs');
  for (;;) {
    try {
      rmdirSync(folder);
      return true;
    } catch (error) {
      if (codeOf(error) !== 'ENOTEMPTY') return codeOf(error) === 'ENOENT';
    }
    try {
      rmSync(folder, { recursive: true, force: true });
    } catch (error) {
      // A worker may have added one more file meanwhile. Once the folder is gone, it cannot.
      if (codeOf(error) !== 'ENOTEMPTY') return false;
    }
  }
}

export function fileFrame(folder: string, frame: Frame): Frame {
  const fs = builtin('fs');
  const name = `${process.pid}-${builtin('worker_threads').threadId}-${written++}`;
  const file = builtin('path').join(folder, name);
  const descriptor = fs.openSync(file, 'wx', 0o600);
  try {
    writeFrameSync(descriptor, frame);
  } catch (error) {
    fs.rmSync(file, { force: true });
    throw error;
  } finally {
    fs.closeSync(descriptor);
  }
  return frameOf(FILED, frame, jsonPacket(name));
}

export function unfileFrame(folder: string, notice: Frame): Frame {
  const fs = builtin('fs');
  const file = builtin('path').join(folder, jsonOf<string>(notice));
  const descriptor = fs.openSync(file, 'r');
  let frame: Frame | undefined;
  try {
    const parser = new FrameParser((whole) => {
      frame = whole;
    });
    while (!frame) {
      const length = fs.readSync(descriptor, parser.gap);
      if (length === 0) throw new Error(`${file} is cut short`);
      parser.advance(length);
    }
    return frame;
  } finally {
    fs.closeSync(descriptor);
    fs.rmSync(file, { force: true });
  }
}
