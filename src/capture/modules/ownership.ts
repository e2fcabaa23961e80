// Tells the user's own code, which is carried, from packages, which are imported afresh.
import { builtin, once, upsert } from '../../common/lazy';

export interface Manifest {
  name?: string;
  version?: string;
  dependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
}

const manifests = new Map<string, Manifest>();

export function manifestOf(root: string): Manifest {
  return upsert(manifests, root, () => {
    try {
      return JSON.parse(builtin('fs').readFileSync(builtin('path').join(root, 'package.json'), 'utf8'));
    } catch {
      return {};
    }
  });
}

/** The folder of the installed package that holds `file`. */
export function installedRoot(file: string): string | undefined {
  return /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/.][^\\/]*(?=[\\/])/.exec(file)?.[0];
}

/** The name under which the package that holds `file` is installed, and imported. */
export function packageName(file: string): string {
  const root = installedRoot(`${file}/`) ?? '';
  return root.slice(root.lastIndexOf('node_modules') + 'node_modules/'.length).replace('\\', '/');
}

export const entryFile = once((): string | undefined => {
  try {
    return builtin('module').createRequire(__filename).resolve(builtin('path').resolve(process.argv[1]));
  } catch {
    return undefined;
  }
});

function usesForkoff(root: string): boolean {
  const { dependencies, peerDependencies } = manifestOf(root);
  return Boolean(dependencies?.forkoff || peerDependencies?.forkoff);
}

/** For a file that counts as own code: whether it belongs to an installed tool that only runs the user's script. */
export function isOfRunner(file: string): boolean {
  const root = installedRoot(file);
  return root !== undefined && !usesForkoff(root);
}

/** As `installedRoot`, but an installed tool that is running, or that calls forkoff, counts as own code. */
export function packageRoot(file: string): string | undefined {
  const root = installedRoot(file);
  if (root === undefined || root === installedRoot(entryFile() ?? '')) return undefined;
  return usesForkoff(root) ? undefined : root;
}
