// Which parts of Node the process has loaded.
import { builtin } from './lazy';

export function loadList(): string[] {
  return (process as unknown as { moduleLoadList?: string[] }).moduleLoadList ?? [];
}

/** Such as `fs` and `internal/url`. */
export function loadedNodeModules(): string[] {
  return loadList().flatMap((entry) => (entry.startsWith('NativeModule ') ? entry.slice(13) : []));
}

export function isLoaded(name: string): boolean {
  return loadList().includes(`NativeModule ${name}`);
}

/** The public ones, less those that warn when they are asked for, and those that are globals too. */
export function loadedPublicModules(): string[] {
  const loaded = new Set(loadedNodeModules());
  if (loaded.has('internal/fs/promises')) loaded.add('fs/promises');
  return builtin('module').builtinModules.filter(
    (name) => loaded.has(name) && !/^(_|(sys|punycode|domain|constants|process|console|wasi)$)/.test(name),
  );
}
