// Usage: node capture-lap.mjs ENTRIES. The call returns once its snapshot is taken.
import assert from 'node:assert/strict';
import { forkoff } from 'forkoff';

const size = Number(process.argv[2]);
const table = new Map(Array.from({ length: size }, (_, n) => [`key ${n}`, { n }]));
await forkoff([1, 2], (n) => n + size);
const began = performance.now();
const call = forkoff([1, size - 1], (n) => table.get(`key ${n}`).n);
const ms = performance.now() - began;
assert.deepEqual(await call, [1, size - 1]);
console.log(JSON.stringify({ ms }));
