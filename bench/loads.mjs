// The shapes of work: the function's name in work.cjs, and the items.
const range = (length) => Array.from({ length }, (_, n) => n);
const times = (count, value) => range(count).map(() => value);

export const loads = {
  double: (count) => ['double', range(count)],
  fib: (count) => ['fib', times(count, 27)],
  rows: (count) => ['rows', range(count)],
  bytes: (count, size) => ['bytes', times(count, size)],
  block: (count, ms) => ['block', times(count, ms)],
  skewed: () => ['block', [...times(5000, 0), ...times(16, 100)]],
};
