// Starts a process that only imports some packages, to compare the caller's with. The caller waits for it: a
// snapshot is taken at once.

import { packageName } from '../capture/modules/ownership';
import { debug } from '../common/debug';
import { builtin } from '../common/lazy';
import { MAX_CAPTURE_MS, MAX_VALUE_BYTES } from '../common/limits';
import type { ReferenceQuestion } from '../wire/settings';
import { childFile, launchOf, startFolder } from './launch';

/** Nearly all that the process makes stays alive, so collecting it early is wasted. */
const ROOMY = '--min-semi-space-size=64';

export function askReference<T>(question: ReferenceQuestion): T {
  const launch = launchOf({});
  debug?.('importing %s afresh', question.request.compared.map(packageName).join(', '));
  const { output, error, status, signal } = builtin('child_process').spawnSync(
    process.execPath,
    [ROOMY, ...launch.execArgv, childFile(), 'reference', launch.cwd],
    {
      env: launch.env,
      cwd: startFolder(launch),
      input: JSON.stringify(question),
      stdio: ['pipe', 'ignore', 'ignore', 'pipe'],
      maxBuffer: MAX_VALUE_BYTES / 4,
      timeout: MAX_CAPTURE_MS,
      killSignal: 'SIGKILL',
      windowsHide: true,
    },
  );
  if (error || !output[3]?.length)
    throw error ?? new Error(`the process that imports it ended with ${signal ?? `code ${status}`}`);
  return JSON.parse(output[3].toString());
}
