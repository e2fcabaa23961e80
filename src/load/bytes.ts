// Whole files, past the stubs that a program or a plan may put on `fs`. `readFileSync` would call some of those.
const { closeSync, fstatSync, openSync, readSync, renameSync, unlinkSync, writeSync } = process.getBuiltinModule('fs');

export function readBytes(path: string): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafeSlow(fstatSync(descriptor).size);
    for (let at = 0; at < bytes.length; ) {
      const count = readSync(descriptor, bytes, at, bytes.length - at, at);
      if (count === 0) return bytes.subarray(0, at);
      at += count;
    }
    return bytes;
  } finally {
    closeSync(descriptor);
  }
}

/** Other processes find the old file or the new one, and never a part. */
export function replaceBytes(path: string, bytes: Buffer): void {
  const temporary = `${path}-${process.pid}`;
  const descriptor = openSync(temporary, 'w', 0o600);
  try {
    try {
      for (let at = 0; at < bytes.length; ) at += writeSync(descriptor, bytes, at);
    } finally {
      closeSync(descriptor);
    }
    renameSync(temporary, path);
  } catch (error) {
    unlinkSync(temporary);
    throw error;
  }
}
