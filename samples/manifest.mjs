// A build step: copies each file under a folder to a name that holds its hash, compresses it, and fills a manifest.
// Usage: node samples/manifest.mjs FROM TO
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, parse, relative } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import { forkoff } from 'forkoff';

const [from, to] = process.argv.slice(2);
if (!to) throw new Error('Usage: node samples/manifest.mjs FROM TO');
const names = readdirSync(from, { recursive: true, withFileTypes: true })
  .filter((entry) => entry.isFile())
  .map((entry) => relative(from, join(entry.parentPath, entry.name)))
  .sort();
const manifest = { files: {}, byType: {}, bytes: 0 };

function publish(source) {
  const content = readFileSync(join(from, source));
  const { dir, name, ext } = parse(source);
  const hash = createHash('sha256').update(content).digest('hex').slice(0, 8);
  const target = join(dir, `${name}.${hash}${ext}`);
  mkdirSync(join(to, dir), { recursive: true });
  writeFileSync(join(to, target), content);
  writeFileSync(join(to, `${target}.br`), brotliCompressSync(content));

  manifest.files[source] = target;
  manifest.byType[ext] ??= [];
  manifest.byType[ext].push(target);
  manifest.bytes += content.length;
}

await forkoff.each(names, publish, { writes: 'merge' });
mkdirSync(to, { recursive: true });
writeFileSync(join(to, 'manifest.json'), JSON.stringify(manifest, null, 2));
console.log(`${names.length} files, ${manifest.bytes} bytes`);
