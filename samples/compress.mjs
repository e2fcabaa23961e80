// Compresses and hashes every file under a folder, on forked workers and then with Promise.all.
// Usage: node samples/compress.mjs FOLDER
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { gzipSync } from 'node:zlib';
import { currentWorker, parallelMap } from 'forkoff';

const [folder = '.'] = process.argv.slice(2);
const files = readdirSync(folder, { recursive: true, withFileTypes: true })
  .filter((entry) => entry.isFile())
  .map((entry) => join(entry.parentPath, entry.name));
const level = 6;

function pack(file) {
  const packed = gzipSync(readFileSync(file), { level });
  return { file, bytes: packed.length, hash: createHash('sha256').update(packed).digest('hex') };
}

async function timed(label, run) {
  const began = performance.now();
  const results = await run();
  console.log(`${label}: ${((performance.now() - began) / 1000).toFixed(2)} s`);
  return results;
}

const packInWorker = (file) => [pack(file), currentWorker().isForked];
const pairs = await timed('parallelMap', () => parallelMap(files, packInWorker, { backend: 'fork' }));
const parallel = pairs.map(([packed]) => packed);
const isForked = pairs.every(([, wasForked]) => wasForked);
console.log(isForked ? 'The workers were forked.' : 'The workers were spawned. NODE_DEBUG=forkoff says why.');
const serial = await timed('Promise.all', () => Promise.all(files.map(pack)));
const isEqual = isDeepStrictEqual(parallel, serial);
const megabytes = parallel.reduce((sum, { bytes }) => sum + bytes, 0) / 1e6;
console.log(
  `${files.length} files, ${megabytes.toFixed(1)} MB compressed; the results are ${isEqual ? 'equal' : 'DIFFERENT'}`,
);
process.exitCode = isEqual ? 0 : 1;
