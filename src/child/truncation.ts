// A function given to `perProcess` runs in every process. If it opens one file for writing, each empties what the others wrote.

import { nextTurn } from '../common/clock';
import { bindingOf } from '../common/hooks/bindings';
import { builtin, once } from '../common/lazy';
import type { AnyFunction } from '../common/values';

/** The bindings that open a path, and which argument has the flags. `writeFileSync` gives a string to the last. */
const FLAGS_AT = { open: 1, openFileHandle: 1, writeFileUtf8: 2 };

const watchers = new Set<(path: string) => void>();

const hook = once(() => {
  const fs = bindingOf('fs');
  const { O_TRUNC } = builtin('fs').constants;
  for (const [key, flagsAt] of Object.entries(FLAGS_AT)) {
    const original = fs?.[key] as AnyFunction | undefined;
    if (!original) continue;
    Reflect.set(fs as object, key, function (this: unknown, ...args: unknown[]): unknown {
      if (watchers.size > 0 && Number(args[flagsAt]) & O_TRUNC)
        for (const watcher of watchers) watcher(String(args[0]));
      return original.apply(this, args);
    });
  }
});

/** Runs `make`, and tells of each file that it empties and that has been written since `since`, when the caller started. */
export async function watchTruncation<T>(
  since: number,
  make: () => Promise<T>,
  tell: (path: string) => void,
): Promise<T> {
  const watcher = (path: string): void => {
    const stats = builtin('fs').existsSync(path) ? builtin('fs').statSync(path) : undefined;
    if (stats?.isFile() && stats.mtimeMs >= since) tell(path);
  };
  hook();
  watchers.add(watcher);
  try {
    return await make();
  } finally {
    // A stream opens its file a little later.
    await nextTurn();
    watchers.delete(watcher);
  }
}
