import { compileAs } from '../../common/dependency';
import { builtin } from '../../common/lazy';
import { codeOf } from '../../common/values';
import { importModule } from '../../load/chunks';
import { withCompileCache } from '../../load/packages';
import { ownExports } from '../builtins/catalog';
import { hidden, rarelyHeld } from '../builtins/hidden';
import type { AddressStart, ModuleFile } from './externals';

/**
 * A module's exports, synchronously. An ES module comes from the cache that `import` uses: a plain `require`
 * would go through hooks such as tsx's, which make a second, CommonJS copy.
 */
export function loadFile({ file, esm }: ModuleFile): unknown {
  return esm ? compileAs(file, builtin('fs').readFileSync(file, 'utf8'), 'module') : require(file);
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
 * Gives a promise if one had to be imported: on Node 20, only that takes its own imports through the loader's hooks.
 */
export function loadAll(
  modules: ModuleFile[],
  relocate: (file: string) => string = (file) => file,
): Promise<void> | undefined {
  return withCompileCache(() => {
    for (const [at, { file, esm }] of modules.entries()) {
      try {
        loadFile({ file: relocate(file), esm });
      } catch (error) {
        if (!esm || codeOf(error) !== 'ERR_MODULE_NOT_FOUND') continue;
        const rest = (): Promise<void> | undefined => loadAll(modules.slice(at + 1), relocate);
        return importModule(builtin('url').pathToFileURL(relocate(file)).href).then(rest, rest);
      }
    }
    return undefined;
  });
}
