// Finds a file of one machine's copy of a project in another machine's copy.

import type { Relocate } from '../../codec/externals';
import { builtin } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { installedRoot, manifestOf, packageName } from './ownership';

/** The nearest folder, from `start` up, that has a package.json; or `start`. */
export function projectRootOf(start: string): string {
  const { dirname, join } = builtin('path');
  for (let folder = start; ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (process.permission?.has('fs.read', manifest) === false) return start;
    if (builtin('fs').existsSync(manifest)) return folder;
    if (dirname(folder) === folder) return start;
  }
}

/**
 * Maps paths, or file URLs, from the project at `theirs` to the one around `here`, checking each package's version.
 * Either side may be Windows.
 */
export function relocator(theirs: string, here: string): Relocate {
  const { join, posix, win32 } = builtin('path');
  const { existsSync, realpathSync } = builtin('fs');
  const windows = !posix.isAbsolute(theirs);
  const far = windows ? win32 : posix;
  const steps = (from: string, to: string): string[] => far.relative(from, to).split(far.sep);
  const ours = projectRootOf(here);
  const moved = (path: string): string =>
    steps(theirs, path)[0] === '..' || far.isAbsolute(far.relative(theirs, path))
      ? path
      : join(ours, ...steps(theirs, path));
  return (given, version) => {
    const file = given.startsWith('file:') ? builtin('url').fileURLToPath(given, { windows }) : given;
    const root = installedRoot(file);
    if (!root) return moved(file);
    const name = packageName(root);
    const searched = builtin('module').createRequire(join(ours, 'index.js')).resolve.paths(name) ?? [];
    const candidates = [join(ours, ...steps(theirs, root)), ...searched.map((folder) => join(folder, name))];
    const installed = candidates
      .filter((folder) => folder.startsWith(ours) || folder !== root)
      .filter((folder) => existsSync(join(folder, 'package.json')));
    const match = installed.find((folder) => version === undefined || manifestOf(folder).version === version);
    if (match) return join(realpathSync(match), ...steps(root, file));
    const found = installed.length > 0 ? `has version ${manifestOf(installed[0]).version}` : 'does not have it';
    throw new Refusal(
      `part of the package ${name}${version ? `@${version}` : ''} (the project at ${ours} ${found})`,
      'Install the same version on every machine.',
    );
  };
}
