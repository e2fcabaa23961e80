// Node's own compile cache, from 22.10 on, for the packages that a worker imports.
import { cacheFolder } from './cache';

interface CompileCache {
  enableCompileCache?(folder: string): unknown;
  flushCompileCache?(): void;
}

const PREFIX = 'packages-';
const WEEK_MS = 7 * 24 * 3600 * 1000;
/** Taken at the start: a plan may bring stubs for them. */
const { readdirSync, rmSync } = process.getBuiltinModule('fs');
const { now } = Date;

/** Node never removes an entry, so each week has a new folder. */
function weeksFolder(folder: string): string {
  const { join } = process.getBuiltinModule('path');
  const current = PREFIX + Math.floor(now() / WEEK_MS);
  for (const name of readdirSync(folder)) {
    if (name.startsWith(PREFIX) && name !== current) rmSync(join(folder, name), { recursive: true, force: true });
  }
  return join(folder, current);
}

export function withCompileCache<T>(load: () => T): T {
  const { enableCompileCache, flushCompileCache } = process.getBuiltinModule('module') as CompileCache;
  const folder = flushCompileCache && cacheFolder();
  try {
    if (folder) enableCompileCache?.(weeksFolder(folder));
  } catch {
    // The packages load without it.
  }
  const outcome = load();
  if (folder) flushCompileCache();
  return outcome;
}
