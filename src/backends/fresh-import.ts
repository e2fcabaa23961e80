// Starts a process that only imports some packages, to compare the caller's with. The caller waits for it, since a
// snapshot is taken at once, and so its answer is kept for later calls and later runs.

import { packageName } from '../capture/modules/ownership';
import type { Description, FreshImport, ImportRequest, NoiseQuestion } from '../capture/package-state/description';
import type { ModuleFile } from '../codec/externals';
import { debug } from '../common/debug';
import { builtin } from '../common/lazy';
import { MAX_CAPTURE_MS, MAX_VALUE_BYTES } from '../common/limits';
import type { FreshQuestion, ImportInputs } from '../wire/settings';
import { ImportCache } from './import-cache';
import { checkCanSpawn, childFile, type Launch, launchOf, startFolder } from './launch';

/** Nearly all that the process makes stays alive, so collecting it early is wasted. */
const ROOMY = '--min-semi-space-size=64';
const MOST_KEPT = 16;

/** The answer is two lines: what the import has read, and then the JSON that was asked for. */
function ask(launch: Launch, question: FreshQuestion): { inputs: ImportInputs; json: Buffer } {
  checkCanSpawn();
  debug?.('importing %s afresh', question.request.compared.map(packageName).join(', '));
  const { output, error, status, signal } = builtin('child_process').spawnSync(
    process.execPath,
    [ROOMY, ...launch.execArgv, childFile(), 'fresh', launch.cwd],
    {
      env: launch.env,
      cwd: startFolder(launch),
      input: JSON.stringify(question),
      // A package may ask whether these are terminals. The process writes nothing to them.
      stdio: ['pipe', 'inherit', 'inherit', 'pipe'],
      maxBuffer: MAX_VALUE_BYTES / 4,
      timeout: MAX_CAPTURE_MS,
      killSignal: 'SIGKILL',
      windowsHide: true,
    },
  );
  const answer = output?.[3];
  if (error || !answer?.length)
    throw error ?? new Error(`the process that imports it ended with ${signal ?? `code ${status}`}`);
  const end = answer.indexOf('\n');
  return { inputs: JSON.parse(answer.toString('utf8', 0, end)), json: answer.subarray(end + 1) };
}

const kept = new Map<string, FreshImport>();

/** `onOrder` gets the order of the files as soon as it is known. */
export function importAfresh(request: ImportRequest, onOrder: (files: ModuleFile[]) => void): FreshImport {
  const launch = launchOf({});
  const argv = [...process.argv];
  // Node reads ES modules side by side, so their order differs from run to run. Workers keep to that of the description.
  const files = request.load.map(({ file }) => file).sort();
  const key = JSON.stringify([
    files,
    request.compared.toSorted(),
    request.fenced.toSorted(),
    request.withStubs,
    launch,
  ]);
  const answerTo = <T>(load: ModuleFile[], noise?: NoiseQuestion[]): T => {
    const cache = new ImportCache(key + JSON.stringify(noise), files);
    let json = cache.read();
    if (!json) {
      if (!noise) onOrder(load);
      const answer = ask(launch, { request: { ...request, load }, argv, noise });
      json = answer.json;
      cache.write(answer.inputs, json);
    }
    return JSON.parse(json.toString());
  };
  const open = (): FreshImport => {
    const description = answerTo<Description>(request.load);
    return { description, noiseAmong: (questions) => answerTo(description.load, questions) };
  };
  const fresh = kept.get(key + argv) ?? open();
  onOrder(fresh.description.load);
  kept.delete(key + argv);
  kept.set(key + argv, fresh);
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value as string);
  return fresh;
}
