// The start of a worker that has been spawned: a process or a thread.

import { captureNaming } from '../capture/transfer';
import { Table } from '../codec/table';
import { runFreshImport } from '../packages/fresh-import/main';
import { processLink, threadLink } from './link';
import { serve, type WorkerStart } from './loop';
import { watchOutput } from './output';

/** As `backends/process.ts` lays them out. */
const [FROM_CALLER, TO_CALLER] = [3, 4];

/** The arguments are the kind of worker, `pool`, `fork`, `thread` or `fresh`, and the folder to work in. */
export function runChild(): void {
  const [role, cwd] = process.argv.splice(2) as [WorkerStart['role'] | 'fresh', string?];
  if (cwd) process.chdir(cwd);
  if (role === 'fresh') {
    watchOutput(() => true);
    void runFreshImport();
    return;
  }
  const connect = role === 'thread' ? threadLink : processLink(FROM_CALLER, TO_CALLER);
  serve({ role, connect, origin: () => ({ table: new Table(), naming: captureNaming }) });
}
