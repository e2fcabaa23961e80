// A breadth-first walk over what objects hold.

import { builtin } from '../common/lazy';
import { isProxy } from '../common/values';
import { type Contents, forEachPart } from './contents';

/** Whether it is a proxy or a module, which may run code or throw when it is read. */
export function isOpaque(object: object): boolean {
  return isProxy(object) || builtin('util').types.isModuleNamespaceObject(object);
}

/**
 * All that `roots` lead to, nearest first. `open` is asked once for each object, and gives nothing for one that is not to be
 * looked into. `takes` is asked at each place that holds a part which has not been taken yet.
 */
export function walk(
  roots: Iterable<object>,
  open: (object: object, found: ReadonlySet<object>) => Contents | false | undefined,
  takes?: (part: object, holder: object, kind: number, key: unknown) => unknown,
): Set<object> {
  const found = new Set(roots);
  for (const holder of found) {
    const contents = open(holder, found);
    if (contents)
      forEachPart(contents, (part, kind, key) => {
        if (!takes || (!found.has(part) && takes(part, holder, kind, key))) found.add(part);
      });
  }
  return found;
}
