// Starts a process that only imports some packages, to compare the caller's with. The caller waits for it, since a
// snapshot is taken at once, and so its answer is kept for later calls and later runs.

import { packageName } from '../../capture/modules/ownership';
import type { ModuleFile } from '../../codec/externals';
import type { Packet } from '../../codec/writer';
import { debug } from '../../common/debug';
import { checkCanSpawn, type Launch, launchOf, nodeArguments, startFolder } from '../../common/launch';
import { builtin } from '../../common/lazy';
import { MAX_CAPTURE_MS, MAX_VALUE_BYTES } from '../../common/limits';
import type { Description, FreshImport, ImportRequest, NoiseQuestion } from '../description';
import type { FreshQuestion, ImportInputs } from '../messages';
import { ImportCache } from './import-cache';

/** Nearly all that the process makes stays alive, so collecting it early is wasted. */
const ROOMY = '--min-semi-space-size=64';
const MOST_KEPT = 16;

/** The answer is two lines: what the import has read, and then the JSON that was asked for. */
function ask(launch: Launch, question: FreshQuestion): { inputs: ImportInputs; json: Buffer } {
  checkCanSpawn();
  debug?.('importing %s afresh', question.request.compared.map(packageName).join(', '));
  const { output, error, status, signal } = builtin('child_process').spawnSync(
    process.execPath,
    [ROOMY, ...nodeArguments(launch.execArgv), 'fresh', launch.cwd],
    {
      env: launch.env,
      cwd: startFolder(launch),
      input: JSON.stringify(question),
      // A package may ask whether these are terminals. The process writes nothing to them.
      stdio: ['pipe', 'inherit', 'inherit', 'pipe'],
      maxBuffer: MAX_VALUE_BYTES / 4,
      // This is by the clock, and the machine may be busy.
      timeout: MAX_CAPTURE_MS * 4,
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

export interface CheckedImport extends FreshImport {
  /** An `ImportCheck`, if the description is from the cache. The first worker to be sent it takes it from here. */
  check?: Packet;
  /** The ids of the places that a new import has otherwise. If there are any, the description is dropped. */
  outdatedAmong?(questions: NoiseQuestion[]): string[];
}

const kept = new Map<string, CheckedImport>();

export function importAfresh(request: ImportRequest): CheckedImport {
  const launch = launchOf({});
  const argv = [...process.argv];
  // Node reads ES modules side by side, so their order differs from run to run. Workers keep to that of the description.
  const files = request.load.map(({ file }) => file).sort();
  const key = JSON.stringify([
    files,
    request.compared.toSorted(),
    request.excluded.toSorted(),
    request.withStubs,
    launch,
  ]);
  const answerTo = (load: ModuleFile[], noise?: NoiseQuestion[]): { json: Buffer; from?: ImportCache } => {
    const cache = new ImportCache(key + JSON.stringify(noise), files);
    const cached = cache.read();
    if (cached) return { json: cached, from: cache };
    const { inputs, json } = ask(launch, { request: { ...request, load }, argv, noise });
    cache.write(inputs, json);
    return { json };
  };
  const open = (): CheckedImport => {
    const { json, from } = answerTo(request.load);
    const description: Description = JSON.parse(json.toString());
    const { load } = description;
    const noiseAmong = (noise: NoiseQuestion[]): string[] => JSON.parse(answerTo(load, noise).json.toString());
    if (!from) return { description, noiseAmong };
    const body = Buffer.concat([
      Buffer.from(`{"request":${JSON.stringify(request)},"description":`),
      json,
      Buffer.from('}'),
    ]);
    const outdatedAmong = (noise: NoiseQuestion[]): string[] => {
      const ids = JSON.parse(
        ask(launch, { request: { ...request, load }, argv, noise, isAtOnce: true }).json.toString(),
      );
      if (ids.length > 0) from.remove();
      if (ids.length > 0) kept.delete(key + argv);
      return ids;
    };
    return { description, noiseAmong, check: { body, blobs: [] }, outdatedAmong };
  };
  const fresh = kept.get(key + argv) ?? open();
  kept.delete(key + argv);
  kept.set(key + argv, fresh);
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value as string);
  return fresh;
}
