// Windows lets nobody delete a folder that a process works in. So there, a worker steps out of its own while it is idle.
import { builtin } from '../common/lazy';

export const HOLDS_FOLDER = process.platform === 'win32';
/** Taken at the start: a plan may bring stubs for them. */
const { chdir, cwd } = process;
/** The folder to come back to. */
let home: string | undefined;

export function leaveFolder(): void {
  if (home !== undefined) return;
  home = cwd();
  chdir(builtin('path').parse(process.execPath).root);
}

/** Gives false if the folder is gone. */
export function enterFolder(): boolean {
  const folder = home;
  home = undefined;
  return folder === undefined || changeFolder(folder);
}

/** Gives false if there is no such folder. */
export function changeFolder(folder: string): boolean {
  try {
    if (home !== undefined) home = folder;
    else if (cwd() !== folder) chdir(folder);
    return true;
  } catch {
    return false;
  }
}
