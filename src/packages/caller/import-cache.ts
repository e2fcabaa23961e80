// Keeps what a fresh import has said, in the private cache.
//
// What an import holds may depend on the environment, the arguments and the files that it read, and may include
// secrets from them. So an entry is encrypted with a key that is made from all of those. If one has changed, or is not
// known to the reader, the entry does not open. An import can learn things in other ways too, so a worker checks an entry
// that does open: see import-check.ts.

import { childFile } from '../../common/launch';
import { builtin } from '../../common/lazy';
import { readBytes } from '../../load/bytes';
import { CacheEntry } from '../../load/cache';
import type { ImportInputs } from '../messages';

const CIPHER = 'aes-256-gcm';
const [IV_BYTES, TAG_BYTES] = [12, 16];
const LARGEST_HASHED = 2 ** 20;

/** Taken at the start: the program may put stubs in their place. */
const { fstatSync, statSync } = builtin('fs');

function statsOf(path: string): import('node:fs').Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function stampOf(path: string): string {
  const stats = statsOf(path);
  return `${path} ${stats?.size} ${stats?.mtimeMs} ${stats?.ctimeMs} ${stats?.ino}\n`;
}

export class ImportCache {
  private readonly entry: CacheEntry | undefined;

  /** `subject` holds the question, and the environment, flags and folder that it is asked in. */
  constructor(
    private readonly subject: string,
    private readonly modules: string[],
  ) {
    this.entry = CacheEntry.of('import', subject);
  }

  private keyFor({ opened, lookedFor, readsArguments }: ImportInputs): Buffer {
    const hash = builtin('crypto').createHash('sha256').update(this.subject);
    const terminals = [1, 2].map(
      (descriptor) => fstatSync(descriptor).isCharacterDevice() && fstatSync(descriptor).rdev,
    );
    hash.update(JSON.stringify([process.version, terminals, readsArguments && process.argv]));
    hash.update([process.execPath, childFile(), ...this.modules].map(stampOf).join(''));
    for (const path of lookedFor) hash.update(`${statsOf(path)?.isDirectory()}`);
    for (const path of opened) {
      const stats = statsOf(path);
      hash.update(stats?.isFile() && stats.size <= LARGEST_HASHED ? readBytes(path) : stampOf(path));
    }
    return hash.digest();
  }

  read(): Buffer | undefined {
    try {
      const bytes = this.entry?.read();
      if (!bytes) return undefined;
      const at = bytes.indexOf('\n') + 1;
      const key = this.keyFor(JSON.parse(bytes.toString('utf8', 0, at)));
      const decipher = builtin('crypto').createDecipheriv(CIPHER, key, bytes.subarray(at, at + IV_BYTES));
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      const json = decipher.update(bytes.subarray(at + IV_BYTES, -TAG_BYTES));
      decipher.final();
      return json;
    } catch {
      return undefined;
    }
  }

  remove(): void {
    this.entry?.remove();
  }

  write(inputs: ImportInputs, json: Buffer): void {
    if (inputs.startsPrograms) return;
    this.entry?.write(() => {
      const iv = builtin('crypto').randomBytes(IV_BYTES);
      const cipher = builtin('crypto').createCipheriv(CIPHER, this.keyFor(inputs), iv);
      return [Buffer.from(`${JSON.stringify(inputs)}\n`), iv, cipher.update(json), cipher.final(), cipher.getAuthTag()];
    });
  }
}
