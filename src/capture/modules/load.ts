import type { AddressStart, ModuleFile } from '../../codec/externals';
import { compileAs } from '../../common/dependency';
import { builtin, upsert } from '../../common/lazy';
import { codeOf } from '../../common/values';
import { importModule } from '../../load/chunks';
import { ownExports } from '../builtins/addresses/catalog';
import { hidden, rarelyHeld } from '../builtins/addresses/hidden';

const namespaces = new Map<string, unknown>();

/**
 * A module's exports, synchronously. An ES module comes from the cache that `import` uses: a plain `require`
 * would go through hooks such as tsx's, which make a second, CommonJS copy.
 */
export function loadFile({ file, esm }: ModuleFile): unknown {
  if (!esm) return require(file);
  return upsert(namespaces, file, () => compileAs(file, builtin('fs').readFileSync(file, 'utf8'), 'module'));
}

export function loadOrigin(origin: AddressStart): unknown {
  if (typeof origin !== 'string') return origin.via ? loadOrigin(origin.via) : loadFile(origin);
  if (origin === 'global') return globalThis;
  if (origin === 'hidden') return hidden();
  if (origin === 'rare') return rarelyHeld();
  return origin === 'forkoff' ? ownExports() : process.getBuiltinModule(origin);
}

/** The CommonJS files loaded so far, in order. Under jest, `require.cache` is jest's registry. */
export function loadedCommonJs(): string[] {
  return Object.keys(require.cache);
}

/**
 * Loads files in the order that the caller did. If one that fails is really needed, following an address reports it.
 * Gives a promise if a file had to be imported: on Node 20, only `import` takes a file's own imports through the loader's hooks.
 */
export function loadAll(modules: ModuleFile[], relocate = (file: string): string => file): Promise<void> | undefined {
  const at = modules.findIndex(({ file, esm }) => {
    try {
      loadFile({ file: relocate(file), esm });
      return false;
    } catch (error) {
      return esm && codeOf(error) === 'ERR_MODULE_NOT_FOUND';
    }
  });
  if (at < 0) return undefined;
  const rest = (): Promise<void> | undefined => loadAll(modules.slice(at + 1), relocate);
  return importModule(builtin('url').pathToFileURL(relocate(modules[at].file)).href).then(rest, rest);
}
