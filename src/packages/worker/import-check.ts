// Looks for signs that the packages which a worker has just loaded are not as the caller takes them to be.

import type { ModuleFile } from '../../codec/externals';
import { builtin, upsert } from '../../common/lazy';
import { hasChangedSince } from '../../common/since-start';
import { holdingInspector } from '../../inspect/session';
import { exportsOfExcluded } from '../description';
import { differencesOf } from '../differences';
import type { ImportCheck, ImportDoubts } from '../messages';
import { questionAbout } from '../noise';
import { Pairing } from '../pairing';

/** A package may hold tens of thousands of closures from one factory, and each takes 0.1 ms to read. */
const MOST_ALIKE = 16;

/** A package's folder may have been moved into place whole. */
function newerAmong(files: ModuleFile[], moment: number): string[] {
  const verdicts = new Map<string, boolean>();
  const isNewer = (path: string): boolean =>
    path.includes('node_modules') &&
    upsert(verdicts, path, () => hasChangedSince(moment, path) || isNewer(builtin('path').dirname(path)));
  return files.map(({ file }) => file).filter(isNewer);
}

function differingFrom({ description, request }: ImportCheck): ImportDoubts['differing'] {
  return holdingInspector(() => differencesOf(new Pairing(description, exportsOfExcluded(request), MOST_ALIKE)))
    .filter(({ slot, kind }) => slot || kind === 'list' || kind === 'variable')
    .map((change) => questionAbout(change, description));
}

/** `startedAt` is when the caller started. */
export function doubtsAbout(files: ModuleFile[], startedAt: number, check?: ImportCheck): ImportDoubts | undefined {
  const doubts = { newer: newerAmong(files, startedAt), differing: check ? differingFrom(check) : [] };
  return doubts.newer.length + doubts.differing.length > 0 ? doubts : undefined;
}
