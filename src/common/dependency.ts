// Loads other packages' code synchronously, on first need.
import { loadCached } from '../load/chunks';
import { builtin, upsert } from './lazy';
import { codeOf } from './values';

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
 * Before Node 24, a required ES module's imports pass by the loader's hooks, without which Plug'n'Play's archives cannot
 * be read. `require` can read them, so here each import is replaced by its text.
 */
function withImportsInlined(file: string): string {
  const { resolve } = builtin('module').createRequire(file);
  const inline = (_: string, head: string, name: string): string =>
    `${head}'data:text/javascript;base64,${Buffer.from(withImportsInlined(resolve(name))).toString('base64')}'`;
  return builtin('fs')
    .readFileSync(file, 'utf8')
    .replace(/^((?:import|export) .* from )'([^':]+)'/gm, inline);
}

const loaded = new Map<string, unknown>();

/** One of forkoff's own. Node's `require` is used because jest's cannot load ES modules. */
export function dependency<T>(name: string): T {
  return upsert(loaded, name, () => {
    const load = builtin('module').createRequire(__filename);
    try {
      return load(name);
    } catch (error) {
      if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
      const file = load.resolve(name);
      return compileAs(`${file}.inlined.mjs`, withImportsInlined(file), 'module');
    }
  }) as T;
}

/** As `dependency`, through the code cache, for one that is a single CommonJS file. */
export function cachedDependency<T>(name: string): T {
  const load = builtin('module').createRequire(__filename);
  return loadCached(load.resolve(name), () => load(name)) as T;
}
