// Where a specifier leads, as Node and its loaders resolve it from a file.

import { compileAs } from '../../common/dependency';
import { builtin, cached } from '../../common/lazy';
import { fileOf } from '../../common/urls';
import { isGenuine } from '../builtins/genuine';

export type LoadKind = 'import' | 'require';

const META_SUFFIX = '.meta.mjs';
const metas = new Map<string, ImportMeta>();
const resolved = new Map<string, string>();

/** The `import.meta` of an empty module in the file's folder. It resolves as the file's does, hooks and all. */
export function metaBeside(file: string): ImportMeta {
  return cached(metas, file, () => {
    const exports = compileAs(`${file}${META_SUFFIX}`, 'export const meta = import.meta', 'module');
    return (exports as { meta: ImportMeta }).meta;
  });
}

function resolveAs(kind: LoadKind, specifier: string, from: string): string | undefined {
  try {
    if (kind === 'require') return builtin('module').createRequire(from).resolve(specifier);
    // This gives a URL even where there is no such file.
    const file = fileOf(metaBeside(from).resolve(specifier));
    return file && builtin('fs').existsSync(file) ? file : undefined;
  } catch {
    return undefined;
  }
}

/** The file, or for a built-in module its name with `node:`. Nothing if the specifier leads nowhere. */
export function resolveSpecifier(kind: LoadKind, specifier: string, from: string): string | undefined {
  if (builtin('module').isBuiltin(specifier)) return specifier.startsWith('node:') ? specifier : `node:${specifier}`;
  const key = `${kind} ${builtin('path').dirname(from)}\0${specifier}`;
  // A module runner, such as vitest's, completes an import's path as `require` does.
  const file = resolved.get(key) ?? resolveAs(kind, specifier, from) ?? resolveAs('require', specifier, from);
  return file && cached(resolved, key, () => file);
}

/** Whether the program has changed how `require` finds a file, as tools for aliases do. */
export function isRequireHooked(): boolean {
  const module = builtin('module') as unknown as Record<string, object>;
  return ['_resolveFilename', '_nodeModulePaths', '_findPath'].some((name) => !isGenuine(module[name]));
}
