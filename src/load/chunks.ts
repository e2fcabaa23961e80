// Loads the chunks that the build has made of the library. This folder is the one chunk that Node loads itself.
import { runCompiled } from './compiled';

const { existsSync } = process.getBuiltinModule('fs');
const { join } = process.getBuiltinModule('path');

/** Not so once forkoff has been bundled into an application. */
const isInPlace = typeof __dirname === 'string' && existsSync(join(__dirname, 'forkoff-base.cjs'));
const modules = new Map<string, { exports: unknown }>();

/** The exports of a CommonJS file that imports nothing but built-ins and chunks. `plainly` loads it with no cache. */
export function loadCached(file: string, plainly: () => unknown): unknown {
  const known = modules.get(file);
  if (known) return known.exports;
  const module = { exports: {} };
  modules.set(file, module);
  try {
    if (isInPlace && runCompiled(file, module, require)) return module.exports;
  } catch (error) {
    modules.delete(file);
    throw error;
  }
  modules.delete(file);
  return plainly();
}

export function loadChunk(name: string, plainly: () => unknown): unknown {
  return isInPlace ? loadCached(join(__dirname, `forkoff-${name}.cjs`), plainly) : plainly();
}

/** `import()`, which code from the cache cannot use. */
export function importModule(specifier: string): Promise<Record<PropertyKey, unknown>> {
  return import(specifier);
}
