// Loads the chunks that the build has made of the library. This folder is the one chunk that Node loads itself.
import { isSandboxed, runCompiled } from './compiled';

const { existsSync, readdirSync } = process.getBuiltinModule('fs');
const { join } = process.getBuiltinModule('path');

/** Not so once forkoff has been bundled into an application. */
const isInPlace = typeof __dirname === 'string' && existsSync(join(__dirname, 'forkoff-base.cjs'));
const modules = new Map<string, { exports: unknown }>();

/** The exports of a CommonJS file that imports nothing but built-ins and chunks. `plainly` loads it with no cache. */
export function loadCached(file: string, plainly: () => unknown): unknown {
  const known = modules.get(file);
  if (known) return known.exports;
  const module: { exports: unknown } = { exports: {} };
  modules.set(file, module);
  try {
    if (!(isInPlace && runCompiled(file, module, require))) module.exports = plainly();
  } catch (error) {
    modules.delete(file);
    throw error;
  }
  return module.exports;
}

/**
 * A test runner's `require` gives second copies once its modules are reset, and nothing once the test file has ended,
 * which idle workers outlive. So in its sandbox nothing is left for later.
 */
function loadAll(): void {
  for (const name of readdirSync(__dirname)) {
    const file = join(__dirname, name);
    if (/^forkoff-(?!entry|load).*\.cjs$/.test(name)) loadCached(file, () => require(file));
  }
}

let needsAll = isSandboxed;

export function loadChunk(name: string, plainly: () => unknown): unknown {
  if (!isInPlace) return plainly();
  if (needsAll) {
    needsAll = false;
    loadAll();
  }
  return loadCached(join(__dirname, `forkoff-${name}.cjs`), plainly);
}

/** `import()`, which code from the cache cannot use. */
export function importModule(specifier: string): Promise<Record<PropertyKey, unknown>> {
  return import(specifier);
}
