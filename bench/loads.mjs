// The shapes of work: the function's name in work.cjs, and the items.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const range = (length) => Array.from({ length }, (_, n) => n);
const times = (count, value) => range(count).map(() => value);

function filesUnder(folder, pattern) {
  const dir = fileURLToPath(new URL(`../${folder}`, import.meta.url));
  const entries = readdirSync(dir, { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile() && pattern.test(entry.name))
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

export const loads = {
  double: (count) => ['double', range(count)],
  fib: (count) => ['fib', times(count, 27)],
  rows: (count) => ['rows', range(count)],
  bytes: (count, size) => ['bytes', times(count, size)],
  block: (count, ms) => ['block', times(count, ms)],
  skewed: () => ['block', [...times(5000, 0), ...times(16, 100)]],
  transpile: () => ['transpile', filesUnder('node_modules/zod/src', /(?<!\.d)\.ts$/)],
  render: () => ['render', filesUnder('node_modules', /\.md$/)],
};
