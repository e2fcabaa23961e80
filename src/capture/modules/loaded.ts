// Which files and packages the process has loaded, and which of those packages depend on which.

import type { ModuleFile } from '../../codec/externals';
import { builtin, cached, upsert } from '../../common/lazy';
import { changedSurroundings } from '../../common/since-start';
import { untilReleased } from '../../inspect/session';
import { listScripts } from '../inspect/scripts';
import { loadedCommonJs } from './load';
import { installedRoot, isOfRunner, manifestOf, packageName, packageRoot } from './ownership';

function listModules(withEsm: boolean): ModuleFile[] {
  const scripts = withEsm ? listScripts().sort((a, b) => Number(a.id) - Number(b.id)) : [];
  const esm = new Set(
    scripts.flatMap(({ isModule, file, url }) => (isModule && file && !url.includes('?') ? file : [])),
  );
  return [...new Set([...esm, ...loadedCommonJs()])].map((file) => ({ file, esm: esm.has(file) }));
}

const listing = untilReleased(() => {
  const modules = listModules(true);
  const packages = new Map<string, ModuleFile[]>();
  for (const module of modules) {
    const root = installedRoot(module.file);
    if (root) upsert(packages, root, () => []).push(module);
  }
  return { modules, packages, byFile: new Map(modules.map((module) => [module.file, module])) };
});

/** Each comes before those that it imported. Listing the ES modules takes the debugger. */
export function loadedModules(withEsm: boolean): ModuleFile[] {
  return withEsm ? listing().modules : listModules(false);
}

export function loadedModule(file: string): ModuleFile | undefined {
  return listing().byFile.get(file);
}

/** By the folder of each package. */
export function loadedPackages(): Map<string, ModuleFile[]> {
  return listing().packages;
}

/** The loaded packages, by the names that code imports them under. */
export class PackageGraph {
  private readonly roots = new Map<string, string[]>();
  /** With the tool that runs the user's script. */
  readonly all = [...loadedPackages().keys()].filter((root) => packageRoot(`${root}/`) || isOfRunner(`${root}/`));
  private readonly closures = new Map<string, Set<string>>();

  constructor() {
    for (const root of loadedPackages().keys()) {
      if (root !== installedRoot(__filename) && packageRoot(`${root}/`))
        upsert(this.roots, packageName(root), () => []).push(root);
    }
  }

  /** The copies of the package that code in `folder` may mean by `name`. */
  private named(name: string, folder: string): string[] {
    const all = this.roots.get(name) ?? [];
    const visible = all.filter((root) => folder.startsWith(root.slice(0, root.lastIndexOf('node_modules'))));
    // Where packages are linked, as pnpm has them, the folders do not tell.
    return visible.length > 0 ? visible.sort((a, b) => b.length - a.length).slice(0, 1) : all;
  }

  dependenciesOf(root: string): string[] {
    const { dependencies, peerDependencies, optionalDependencies } = manifestOf(root);
    const names = Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies });
    return names.flatMap((name) => this.named(name, root + builtin('path').sep));
  }

  /** Whether one package may have imported the other, declared or not. */
  mayImport(importer: string, root: string): boolean {
    const name = packageName(root);
    const { dependencies, peerDependencies, optionalDependencies } = manifestOf(importer);
    if (dependencies?.[name] ?? peerDependencies?.[name] ?? optionalDependencies?.[name]) return true;
    return (loadedPackages().get(importer) ?? []).some(({ file, esm }) =>
      esm
        ? [`'${name}'`, `"${name}"`, `'${name}/`, `"${name}/`].some((quoted) => textOf(file).includes(quoted))
        : require.cache[file]?.children?.some(({ filename }) => installedRoot(filename) === root),
    );
  }

  /** The package, and all that it depends on. */
  closureOf(root: string): Set<string> {
    return upsert(this.closures, root, () => {
      const all = new Set([root]);
      for (const each of all) for (const dependency of this.dependenciesOf(each)) all.add(dependency);
      return all;
    });
  }
}

const texts = new Map<string, string>();

/** A package's file, for looking words up in. */
export function textOf(file: string): string {
  return cached(texts, file, () =>
    /\.(node|json)$/.test(file) || !builtin('fs').existsSync(file) ? '' : builtin('fs').readFileSync(file, 'latin1'),
  );
}

const changedInputs = untilReleased(changedSurroundings);

/** A variable of the environment, or `cwd`, that the package names, and that a worker will not find as the caller's import did. */
export function changedInputOf(root: string): string | undefined {
  const files = loadedPackages().get(root) ?? [];
  return changedInputs().find((name) => files.some(({ file }) => textOf(file).includes(name)));
}
