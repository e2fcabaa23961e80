const { hrtime } = process;

/** Milliseconds from some fixed moment. `performance.now` would load perf_hooks at every start. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** Resolves once the event loop has had a turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
