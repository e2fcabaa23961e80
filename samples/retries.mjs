// Items that throw, hang or crash on their first try. Each fails alone, and is tried again.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { forkoff } from 'forkoff';

const tried = mkdtempSync(join(tmpdir(), 'retries-'));

function unreliable(fault) {
  if (existsSync(join(tried, fault))) return 'fine now';
  writeFileSync(join(tried, fault), '');
  if (fault === 'throw') throw new Error('flaky');
  if (fault === 'crash') process.kill(process.pid, 'SIGKILL');
  while (fault === 'hang');
  return 'fine';
}

const faults = ['none', 'throw', 'hang', 'crash'];
const results = await forkoff.settled(faults, unreliable, { timeout: 1000, retries: { count: 2, delay: 50 } });
for (const [at, { value, attempts }] of results.entries()) console.log(`${faults[at]}: ${value}, on try ${attempts}`);
rmSync(tried, { recursive: true });
