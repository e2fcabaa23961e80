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

/** Writes a file so that a kill at any moment leaves it whole or absent. `scratch` is a folder on the same disk. */
export function writeWhole(file: string, text: string, scratch: string): void {
  const temporary = builtin('path').join(scratch, `${SCRATCH_PREFIX}${process.pid}`);
  builtin('fs').writeFileSync(temporary, text);
  builtin('fs').renameSync(temporary, file);
}

/** Reads the file that states a folder's format, and refuses one that this release cannot read. */
export function readMarker<T>(file: string, newest: number): (T & { format: number }) | undefined {
  const bytes = unlessMissing(() => builtin('fs').readFileSync(file));
  if (!bytes) return undefined;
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
