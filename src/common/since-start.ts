// What has changed around the process since it started. A module that it has loaded may have seen the earlier state.

import { ENV_AT_IMPORT, FOLDER_AT_IMPORT, folderNow } from '../load/surroundings';
import { builtin, once } from './lazy';

export const STARTED_AT = Date.now() - process.uptime() * 1000;

const firstEnvironment = once((): NodeJS.ProcessEnv => {
  try {
    const entries = ENV_AT_IMPORT ? [] : builtin('fs').readFileSync('/proc/self/environ', 'utf8').split('\0');
    return ENV_AT_IMPORT ?? Object.fromEntries(entries.map((entry) => entry.split(/=(.*)/s, 2)));
  } catch {
    return { ...process.env };
  }
});

/** The names of the variables that have changed, and `cwd` if the folder has. */
export function changedSurroundings(): string[] {
  const first = firstEnvironment();
  const names = Object.keys({ ...first, ...process.env }).filter((name) => name && first[name] !== process.env[name]);
  return folderNow() === FOLDER_AT_IMPORT ? names : [...names, 'cwd'];
}

/** Whether a file or a folder has been written, moved or replaced since `moment`. */
export function hasChangedSince(moment: number, path: string): boolean {
  try {
    return builtin('fs').statSync(path).ctimeMs >= moment;
  } catch {
    return false;
  }
}
