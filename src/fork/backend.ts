// Workers that are copies of the caller. Where there can be none, the call runs on spawned workers.

import { Costs } from '../backends/costs';
import { checkFolder, type ProcessOptions, ProcessTransport } from '../backends/process';
import { RemoteWorker } from '../backends/remote-worker';
import { relayIfRedirected } from '../backends/streams';
import type { Backend, Program, ProgramRequest, RemoteProgram } from '../backends/types';
import { currentContext } from '../common/async-context';
import { debug } from '../common/debug';
import { CaptureError, extendMessage } from '../common/errors';
import { builtin, once } from '../common/lazy';
import { canTune, type Tuning } from '../common/tuning';
import { messageOf } from '../common/values';
import { planOf } from '../packages/caller/plan';
import { listedBytes } from '../writes/bytes/program';
import { importsThroughProgram } from './loader-thread';
import { forkingTools, obstacleToFork, type Tools } from './obstacles';
import { hasOwnWriteUnderWay } from './pending-writes';
import { loadedPackageFiles, randomPools } from './random-pools';
import { repeatsChangeToPackage } from './repeated-setup';
import { Template } from './template';
import { ForkTransfer } from './transfer';
import { prepareWorker } from './worker/start';

export interface ForkLaunch extends ProcessOptions {
  /** Whether workers must have other flags than the caller. */
  hasFlags: boolean;
  /** Whether the caller has run items already. */
  isWarm?: boolean;
  /** The option `env`. */
  ownEnv: NodeJS.ProcessEnv | undefined;
}

/** A program of its own code alone has few functions, which had better be optimised soon. */
function tuningFor({ settings }: ProgramRequest, { isWarm }: ForkLaunch, hasPackages: boolean): Tuning | undefined {
  const level = isWarm ? 'warm' : settings.fillsCores && hasPackages && 'forked';
  return level && canTune(level) ? level : undefined;
}

function forkFor(draft: ProgramRequest, launch: ForkLaunch): [Template, RemoteProgram] {
  const obstacle = obstacleToFork(launch);
  if (obstacle) throw new Error(obstacle);
  checkFolder(launch.cwd);
  if (importsThroughProgram(draft))
    throw new Error("fn imports a module, and the loader that would read it uses a program of the caller's");
  const { role = 'pool', stdio = 'inherit', cwd, ownEnv: env } = launch;
  const { parts, settings: given } = draft;
  // An item that waits for a promise of the caller's must fail, though a signal might end it some day.
  const patient = given.call === 'fork' || given.timeout !== undefined;
  const settings = { ...given, patient, reusable: false, argv: process.argv };
  relayIfRedirected(settings);
  const [tools, transfer, context] = [forkingTools() as Tools, new ForkTransfer(parts, draft.items), currentContext()];
  const packageFiles = loadedPackageFiles(tools.node);
  const tuning = tuningFor(draft, launch, packageFiles.length > 0);
  // Loaded here, so that no worker has to.
  if (tuning) builtin('v8');
  const pools = randomPools(tools.node, packageFiles);
  const becomeWorker = prepareWorker({ tools, role, stdio, cwd, env, tuning, context, pools, shared: transfer.shared });
  const template = new Template(tools, stdio, becomeWorker);
  const [fn, thisArg, , , , list, memories] = parts;
  const plan = once(() =>
    planOf(
      [fn, thisArg].map((part) => ['fn', part]),
      { leavesOut: true, roots: [fn] },
    ),
  );
  const bytes = list && memories && listedBytes(list, memories, { fn, items: draft.items, plan });
  return [
    template,
    { parts, settings, transfer, bytes, trustsPlan: false, costs: role === 'pool' ? new Costs() : undefined },
  ];
}

/** Thrown where there is no back end to fall back on. */
export class CannotFork extends Error {}

export function withCause(error: unknown, why: string): unknown {
  if (error instanceof CaptureError) extendMessage(error, `\nA fork would copy nothing, but there is none: ${why}.`);
  return error;
}

/** It serves one call. `spawning` gives the back end to fall back on. */
export function forkBackend(launch: ForkLaunch, spawning?: () => Backend): Backend {
  let template: Template | undefined;
  let spawned: Backend | undefined;

  function fallBack(draft: ProgramRequest, why: string): Program {
    if (!spawning) throw new CannotFork(why);
    debug?.('the call runs on spawned workers, because %s', why);
    spawned = spawning();
    try {
      return spawned.prepare(draft);
    } catch (error) {
      throw withCause(error, why);
    }
  }

  return {
    name: 'fork',
    startsLate: true,
    prepare(draft) {
      // Spawned workers have the same trouble, but can tell whether the loop uses what waits, if they look for lost writes.
      if (hasOwnWriteUnderWay())
        return fallBack(
          { ...draft, list: draft.parts[5] },
          'a write to a file is under way, and what waits for it would wait for ever',
        );
      try {
        if (repeatsChangeToPackage(draft.parts[3]))
          return fallBack(draft, '`setup` repeats a change to a package, which a fork has already');
      } catch (error) {
        if (!(error instanceof CaptureError)) throw error;
        spawned = undefined;
      }
      try {
        const [made, program] = forkFor(draft, launch);
        template = made;
        return program;
      } catch (error) {
        return fallBack(draft, messageOf(error));
      }
    },
    start: (fresh) =>
      spawned?.start(fresh) ??
      new RemoteWorker((receiver) => new ProcessTransport(() => (template as Template).start(), receiver)),
    keep: (worker) => spawned?.keep?.(worker) === true,
    close: () => template?.close(),
  };
}
