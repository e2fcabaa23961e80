// A process that imports some packages, says what they hold, and ends.

import { holdingInspector } from '../capture/inspect/session';
import { loadAll } from '../capture/modules/load';
import { describe } from '../capture/package-state/describe';
import { noiseIn } from '../capture/package-state/survey';
import { timers } from '../common/clock';
import { builtin } from '../common/lazy';
import { saveCompiled } from '../load/compiled';
import type { ReferenceQuestion } from '../wire/settings';

const TO_CALLER = 3;
/** How long a package may take over what it starts at import, such as compiling its WebAssembly. */
const START_UP_MS = 500;

export async function runReference(): Promise<void> {
  // A package may replace these.
  const [{ readFileSync, writeFileSync }, { kill, pid }, { stringify }] = [builtin('fs'), process, JSON];
  const { request, image } = JSON.parse(readFileSync(0, 'utf8')) as ReferenceQuestion;
  const answer = (work: () => unknown): void => {
    writeFileSync(TO_CALLER, stringify(holdingInspector(work)));
    saveCompiled();
    // The caller waits, and an orderly end would run the packages' exit hooks and take the heap apart.
    kill(pid, 'SIGKILL');
  };
  const before = new Set(Reflect.ownKeys(globalThis));
  const loading = loadAll(request.load);
  if (loading) await loading;
  if (!image) {
    answer(() => describe(request, before));
    return;
  }
  const compare = (): void => answer(() => noiseIn(request, image));
  process.once('beforeExit', compare);
  timers.setTimeout(compare, START_UP_MS).unref();
}
