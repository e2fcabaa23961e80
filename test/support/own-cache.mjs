// The tests neither read nor fill the cache of whoever runs them.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

export default function setup() {
  const folder = fs.mkdtempSync(path.join(tmpdir(), 'test-cache-'));
  process.env.XDG_CACHE_HOME = folder;
  return () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}
