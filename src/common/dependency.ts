// Loads other packages' code synchronously, on first need.
import { loadCached } from '../load/chunks';
import { builtin } from './lazy';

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

/** One of forkoff's own. scripts/build.mjs names each for file tracers. */
export function dependency<T>(name: string): T {
  return builtin('module').createRequire(__filename)(name);
}

/** As `dependency`, through the code cache, for one that is a single CommonJS file. */
export function cachedDependency<T>(name: string): T {
  return loadCached(builtin('module').createRequire(__filename).resolve(name), () => dependency(name)) as T;
}
