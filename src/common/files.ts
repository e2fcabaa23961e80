import { optionError } from './errors';
import { builtin } from './lazy';
import { codeOf } from './values';

/** Runs `act`, and gives `undefined` if the file that it needs is not there. */
export function unlessMissing<T>(act: () => T): T | undefined {
  try {
    return act();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

export const SCRATCH_PREFIX = '.forkoff-new-';

/** Has the disk keep a file, or a folder's entries, through a power cut. Where the system cannot, nothing is done. */
export function flush(path: string): void {
  const { closeSync, fsyncSync, openSync } = builtin('fs');
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, process.platform === 'win32' ? 'r+' : 'r');
    fsyncSync(descriptor);
  } catch (error) {
    if (/^(EIO|ENOSPC|EDQUOT)$/.test(String(codeOf(error)))) throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Makes a folder and those above it, so that they last through a power cut. */
export function makeFolder(folder: string): void {
  const { dirname, resolve, toNamespacedPath } = builtin('path');
  const first = builtin('fs').mkdirSync(resolve(folder), { recursive: true });
  const isNew = (path: string): boolean =>
    first !== undefined && toNamespacedPath(path).startsWith(toNamespacedPath(first));
  for (let made = resolve(folder); isNew(made); made = dirname(made)) flush(dirname(made));
}

/**
 * Writes a file so that a kill at any moment leaves it whole or absent; with `flushes`, a power cut too. `scratch` is a
 * folder on the same disk.
 */
export function writeWhole(file: string, text: string, scratch: string, flushes = true): void {
  const temporary = builtin('path').join(scratch, `${SCRATCH_PREFIX}${process.pid}`);
  builtin('fs').writeFileSync(temporary, text);
  if (flushes) flush(temporary);
  builtin('fs').renameSync(temporary, file);
  if (flushes) flush(builtin('path').dirname(file));
}

/** A power cut leaves a file that was not flushed empty, or full of zeros. */
function areBlank(bytes: Buffer | undefined): boolean {
  return bytes?.every((byte) => byte === 0) === true;
}

export function isBlank(file: string): boolean {
  return areBlank(unlessMissing(() => builtin('fs').readFileSync(file)));
}

/** Reads the file that states a folder's format, and refuses one that this release cannot read. A blank one says nothing. */
export function readMarker<T>(file: string, newest: number): (T & { format: number }) | undefined {
  const bytes = unlessMissing(() => builtin('fs').readFileSync(file));
  if (!bytes || areBlank(bytes)) return undefined;
  let marker: (T & { format: number }) | undefined;
  try {
    marker = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    // Refused below.
  }
  if (!marker || !Number.isInteger(marker.format))
    throw optionError(`${file} is damaged, or not forkoff's. Use another folder.`);
  if (marker.format <= newest) return marker;
  throw optionError(
    `${file} has format ${marker.format}, from a newer forkoff; this one reads up to ${newest}. Upgrade forkoff, or use another folder.`,
  );
}
