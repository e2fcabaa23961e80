const { hrtime } = process;

/** Milliseconds from some fixed moment. `performance.now` would load perf_hooks at every start. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}
