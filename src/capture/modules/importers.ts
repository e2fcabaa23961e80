// `import()`, `import.meta` and `require` for a rebuilt function, resolving as they do in the file it came from.

import { compileAs } from '../../common/dependency';
import { builtin } from '../../common/lazy';
import { type AnyFunction, type Bag, codeOf, isObject, isProxy, ownValue } from '../../common/values';
import { isSandboxed } from '../../load/compiled';
import { loadFile } from './load';
import { loadedModule } from './loaded';
import { entryFile, packageRoot } from './ownership';
import { metaBeside } from './resolve';

export type LoaderKind = 'import' | 'require' | 'meta' | 'module';

/**
 * Stands for a loader in a plan. `modules` holds the user's own, already loaded modules, by specifier; for
 * `import.meta`, the members that only the caller knows.
 */
export class Loader {
  constructor(
    readonly kind: LoaderKind,
    readonly file: string,
    readonly modules: Bag = {},
    /** By specifier, the other files that the caller resolves, perhaps with hooks that a worker lacks. */
    readonly files: Record<string, string> = {},
  ) {}
}

const made = new WeakMap<object, Loader>();

/** The loader that `value` is, if it is one. `file` is that of the function that holds it. */
export function asLoader(value: unknown, file: string): Loader | undefined {
  if (!isObject(value) || isProxy(value)) return undefined;
  const known = made.get(value);
  if (known) return known;
  if (typeof value === 'function') {
    const cache = ownValue(value, 'cache');
    // A test runner's sandbox gives each `require` a cache of its own making.
    const hasCache = cache === Reflect.get(builtin('module'), '_cache') || (isSandboxed && 'extensions' in value);
    if (!hasCache || typeof ownValue(value, 'resolve') !== 'function') return undefined;
    // One made by `createRequire` for another folder shows that folder in its search path.
    const [folder] = (value as NodeJS.Require).resolve.paths('./x') ?? [];
    const { dirname, join } = builtin('path');
    return new Loader('require', !folder || folder === dirname(file) ? file : join(folder, 'index.js'));
  }
  const filename = ownValue(value, 'filename');
  const isModule =
    value instanceof builtin('module') || (typeof filename === 'string' && require.cache[filename] === value);
  return isModule ? new Loader('module', String(filename ?? file)) : undefined;
}

/** Node makes every entry of `require.cache`, unless a program has put a stub there. */
function isStub(file: string): boolean {
  const entry = require.cache[file];
  // A test runner's sandbox has a cache of its own making.
  return entry !== undefined && !isSandboxed && !(entry instanceof builtin('module').Module && entry.paths);
}

/**
 * The exports of the module in `file`, if the caller's are to be carried: those of its own module, which may have
 * state, and those that it has put in the place of a package's.
 */
export function carriedModule(kind: LoaderKind, file: string): { exports: unknown } | 'entry' | undefined {
  try {
    const module = isStub(file) ? { file, esm: false } : packageRoot(file) ? undefined : loadedModule(file);
    if (file === entryFile() && (!module || module.esm)) return 'entry';
    if (!module) return undefined;
    const exports = loadFile(module);
    if (kind === 'require' || module.esm) return { exports };
    return { exports: file.endsWith('.json') ? { default: exports } : { ...(exports as Bag), default: exports } };
  } catch {
    return undefined;
  }
}

function isNotFound(error: unknown): error is Error {
  return /^(ERR_)?(MODULE_NOT_FOUND|INVALID_MODULE_SPECIFIER|UNKNOWN_FILE_EXTENSION|UNSUPPORTED_ESM_URL_SCHEME|PACKAGE_IMPORT_NOT_DEFINED)$/.test(
    String(codeOf(error)),
  );
}

/** For a module that the caller can find, and this process cannot. */
function withAdvice(error: unknown): never {
  if (isNotFound(error))
    error.message +=
      '\nA worker lacks the aliases and loaders that were registered after Node started. Register them in `setup` too, or with --import in `execArgv`.';
  throw error;
}

function build({ kind, file, modules, files }: Loader): object {
  if (kind === 'import') {
    const load = compileAs(file, 'module.exports = (specifier, options) => import(specifier, options)') as AnyFunction;
    return async (specifier: string, options?: object) => {
      if (Object.hasOwn(modules, specifier)) return modules[specifier];
      try {
        return await load(fromProjectRoot(specifier), options);
      } catch (error) {
        if (!isNotFound(error) || !Object.hasOwn(files, specifier)) throw error;
        return (load(builtin('url').pathToFileURL(files[specifier]).href, options) as Promise<unknown>).catch(
          withAdvice,
        );
      }
    };
  }
  const load = builtin('module').createRequire(file);
  const find = (id: string): unknown => {
    if (Object.hasOwn(modules, id)) return modules[id];
    if (!Object.hasOwn(files, id)) return load(id);
    try {
      return load(files[id]);
    } catch (error) {
      return withAdvice(error);
    }
  };
  const require = Object.assign(find, load);
  if (kind === 'require') return require;
  const dirname = builtin('path').dirname(file);
  if (kind === 'module') return { id: file, filename: file, path: dirname, require };
  const resolve = (specifier: string): string => metaBeside(file).resolve(specifier);
  const url = builtin('url').pathToFileURL(file).href;
  return Object.assign(Object.create(null), { dirname, filename: file, ...modules, resolve, url });
}

/** For a function that may read `import.meta.main`, which only the caller can tell, and only a newer Node has. */
export function metaLoader(file: string, mayReadMain: boolean): Loader {
  const isMain = file === entryFile() || builtin('path').basename(file).startsWith('[eval');
  return new Loader('meta', file, mayReadMain && 'main' in metaBeside(file) ? { main: isMain } : {});
}

/** Module runners rewrite `import('./x.js')` to a path from the project's root. */
function fromProjectRoot(specifier: unknown): unknown {
  if (typeof specifier !== 'string' || !specifier.startsWith('/') || builtin('fs').existsSync(specifier))
    return specifier;
  const file = specifier.startsWith('/@fs/') ? specifier.slice(4) : process.cwd() + specifier;
  return builtin('fs').existsSync(file) ? file : specifier;
}

export function makeLoader(loader: Loader): object {
  const value = build(loader);
  made.set(value, loader);
  return value;
}
