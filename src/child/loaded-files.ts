// The files of the modules that a worker has loaded. Node lists those of CommonJS, and no others.

import { beforeOpen } from '../common/hooks/bindings';
import { builtin, once } from '../common/lazy';
import { isLoaded } from '../common/node-modules';
import { fileOf } from '../common/urls';
import type { Bag } from '../common/values';

const modules = new Set<string>();

function isReadByLoader(): boolean {
  const { stackTraceLimit, prepareStackTrace } = Error as unknown as Bag;
  const holder: Bag = {};
  Reflect.set(Error, 'stackTraceLimit', 12);
  if (prepareStackTrace) Reflect.set(Error, 'prepareStackTrace', undefined);
  Error.captureStackTrace(holder);
  const isLoader = /^.*\n(.*(node:|forkoff-).*\n)*.*node:internal\/modules\/esm\/load/.test(String(holder.stack));
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  if (prepareStackTrace) Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return isLoader;
}

/** Call it before anything is imported. The loader reads bytes, so the items' own reads of text cost nothing. */
export function watchModules(): void {
  beforeOpen((path) => {
    if (typeof path === 'string' && /\.(m?[jt]s|json)$/.test(path) && !modules.has(path) && isReadByLoader())
      modules.add(path);
  });
}

/** A loader's hooks read files on a thread of their own. Only the debugger sees those, at the price of 25 ms or more. */
const askDebugger = once(() => {
  try {
    const session = new (builtin('inspector').Session)();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params: { url, isModule } }) => {
      const file = isModule && fileOf(url);
      if (file) modules.add(file);
    });
    session.post('Debugger.enable');
    session.post('Debugger.setSkipAllPauses', { skip: true });
  } catch {
    // Without an inspector, the other lists must do.
  }
});

export function loadedFiles(): string[] {
  if (isLoaded('internal/modules/esm/hooks')) askDebugger();
  const { _cache: cache = {} } = builtin('module') as unknown as { _cache?: Bag };
  return [...Object.keys(cache), ...modules].filter((file) => !file.startsWith(__dirname));
}
