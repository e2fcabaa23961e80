interface Builtins {
  async_hooks: typeof import('node:async_hooks');
  child_process: typeof import('node:child_process');
  crypto: typeof import('node:crypto');
  diagnostics_channel: typeof import('node:diagnostics_channel');
  events: typeof import('node:events');
  fs: typeof import('node:fs');
  inspector: typeof import('node:inspector');
  module: typeof import('node:module');
  net: typeof import('node:net');
  os: typeof import('node:os');
  path: typeof import('node:path');
  perf_hooks: typeof import('node:perf_hooks');
  stream: typeof import('node:stream');
  timers: typeof import('node:timers');
  url: typeof import('node:url');
  util: typeof import('node:util');
  v8: typeof import('node:v8');
  vm: typeof import('node:vm');
  worker_threads: typeof import('node:worker_threads');
}

const loaded: Partial<Builtins> = {};

/** Loads a built-in on first need, and past any test runner's module mocks. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  loaded[name] ??= process.getBuiltinModule(name) as Builtins[Name];
  return loaded[name] as Builtins[Name];
}

/** Runs `make` on the first call and gives its value from then on. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => {
    made ??= { value: make() };
    return made.value;
  };
}

interface Store<K, V> {
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
}

/** Gives the entry for `key`, making it first if the map has none. */
export function upsert<K, V>(map: Store<K, V>, key: K, make: () => NoInfer<V>): V {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}

/** As `upsert`, for a cache that must not grow without end. */
export function cached<K, V>(map: Map<K, V>, key: K, make: () => NoInfer<V>): V {
  if (map.size > 4096) map.clear();
  return upsert(map, key, make);
}

/** An import from another chunk of the build loads when it is first named. This names it. */
export function loadNow(_imported: unknown): void {}
