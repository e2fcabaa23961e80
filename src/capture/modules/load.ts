import { builtin } from '../../common/lazy';
import { withCompileCache } from '../../load/packages';
import { ownExports } from './builtins';
import type { ModuleFile, Origin } from './externals';
import { hidden, rarelyHeld } from './hidden';

interface CompilableModule {
  exports: unknown;
  filename: string;
  _compile(source: string, file: string, format?: 'module'): void;
}

export function compileAs(file: string, source: string, format?: 'module'): unknown {
  const holder = new (builtin('module').Module)(file) as unknown as CompilableModule;
  holder.filename = file;
  holder._compile(source, file, format);
  return holder.exports;
}

/**
 * A module's exports, synchronously. An ES module comes from the cache that `import` uses: a plain `require`
 * would go through hooks such as tsx's, which make a second, CommonJS copy.
 */
export function loadFile({ file, esm }: ModuleFile): unknown {
  return esm ? compileAs(file, builtin('fs').readFileSync(file, 'utf8'), 'module') : require(file);
}

export function loadOrigin(origin: Origin): unknown {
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

/** Loads files in the order that the caller did. If one that fails is really needed, following an address reports it. */
export function loadAll(modules: ModuleFile[], relocate: (file: string) => string = (file) => file): void {
  withCompileCache(() => {
    for (const { file, esm } of modules) {
      try {
        loadFile({ file: relocate(file), esm });
      } catch {}
    }
  });
}
