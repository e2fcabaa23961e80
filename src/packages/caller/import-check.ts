// Settles a worker's doubts about the packages that it has loaded, and tells the user of those that hold.

import { listScripts, scriptSource, textOnDisk } from '../../capture/inspect/scripts';
import { labelOf } from '../../capture/modules/address';
import { packageName } from '../../capture/modules/ownership';
import { debug, warnOnce } from '../../common/debug';
import { PACKAGE_CHANGED } from '../../common/errors';
import { messageOf } from '../../common/values';
import { holdingInspector } from '../../inspect/session';
import { isSandboxed } from '../../load/compiled';
import type { NoiseQuestion } from '../description';
import type { ImportDoubts } from '../messages';
import { noiseAmong } from '../noise';
import type { CheckedImport } from './fresh-import';

/** V8 has the text that the caller runs. A test runner's sandbox has wrapped it in a function. */
function replacedAmong(files: string[]): string | undefined {
  const scripts = new Map(listScripts().map(({ file, id }) => [file, id]));
  const bare = (text: string): string => text.replace(/^\uFEFF?(#!.*)?/, '');
  return files.find((file) => {
    const id = scripts.get(file);
    if (id === undefined) return false;
    const [running, onDisk] = [bare(scriptSource(id)), bare(textOnDisk(file))];
    return isSandboxed ? !running.includes(onDisk) : running !== onDisk;
  });
}

/** What the caller has otherwise too has been carried. And a worker is not quite a fresh import, so a new one decides. */
function outdatedAmong(differing: NoiseQuestion[], fresh: CheckedImport | undefined): NoiseQuestion | undefined {
  const carried = new Set(noiseAmong(differing));
  const doubtful = differing.filter(({ id }) => !carried.has(id));
  const ids = doubtful.length > 0 ? (fresh?.outdatedAmong?.(doubtful) ?? []) : [];
  return doubtful.find(({ id }) => ids.includes(id));
}

export function settleDoubts(
  { newer, differing }: ImportDoubts,
  fresh: CheckedImport | undefined,
  warns: boolean,
): void {
  try {
    holdingInspector(() => {
      const file = warns && newer.length > 0 && replacedAmong(newer);
      if (file)
        warnOnce(
          `The package ${packageName(file)} has changed on disk since the caller loaded it, and a worker runs the new version.\n` +
            "Start the program again, or use { backend: 'fork' }, whose workers have the caller's own.",
          PACKAGE_CHANGED,
        );
      const place = differing.length > 0 && outdatedAmong(differing, fresh);
      if (place && warns)
        warnOnce(
          `${labelOf(place.address[0], place.address[1])} is not in workers as in the caller: its import depends on something that has changed since forkoff cached what it holds.\n` +
            'The entry has been dropped from the cache. Make the call again.',
          PACKAGE_CHANGED,
        );
    });
  } catch (error) {
    debug?.("a worker's packages could not be checked: %s", messageOf(error));
  }
}
