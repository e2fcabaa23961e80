// Sets up a call whose items start in the caller. Nothing is captured, and no process is started, until it moves.

import { Caller } from '../backends/caller';
import { inlineBackend } from '../backends/inline';
import type { Backend, Program } from '../backends/types';
import { everyCore } from '../common/cores';
import { debug, warn } from '../common/debug';
import { CaptureError } from '../common/errors';
import { fileRequestsOver, hasFileRequests } from '../common/file-requests';
import { optimiseLaterForNow } from '../common/tuning';
import { messageOf, noop } from '../common/values';
import { CannotFork, forkBackend, withCause } from '../fork/backend';
import { isMerging } from '../options/types';
import { type CheckedCall, itemsFor, programOf, programUseOf, workerPolicyOf } from '../program/call';
import { programFor } from '../program/prepare';
import { backendFor, launchFor, workerPolicyFor } from '../program/workers';
import { ForkCosts } from '../schedule/fork-costs';
import { MoveCosts } from '../schedule/move-costs';
import { Mover } from '../schedule/mover';
import type { Scheduler } from '../schedule/scheduler';
import { type Source, sourceOf } from '../schedule/source';
import { watchHelperPrograms } from './helper-programs';

export interface Auto {
  mover: Mover;
  /** The call sets this. It is told of the program that workers are about to get. */
  call?: { moved(program: Program): void; merged(): number };
}

export function startInCaller(work: CheckedCall): {
  source: Source;
  scheduler: Scheduler;
  program: Program | undefined;
  auto: Auto;
} {
  const { items, callable, options, needs } = work;
  const source = sourceOf(itemsFor(items, options));
  const array = Array.isArray(items) ? items : undefined;
  const program = programFor(callable, options, inlineBackend, { ...programUseOf(work), array });
  const isBeside = !isMerging(options);
  let forks = options.backend === 'fork';
  const hasUsedHelper = forks ? watchHelperPrograms() : undefined;
  let whyNoFork: string | undefined;
  let endTuning = noop;
  const mover: Mover = new Mover({
    isBeside,
    total: options.total,
    policy: { ...workerPolicyFor(options, 1), reuses: true },
    newCaller: () => new Caller(program, options.signal !== undefined || options.progress === true, needs.isLast),
    newCosts: () => (forks ? new ForkCosts() : new MoveCosts(isBeside)),
    workers() {
      if (forks && hasUsedHelper?.()) throw new CannotFork("the loop seems to use a program of the caller's");
      // Spawned workers cost far more, so a move to them is weighed again.
      const backend = forks
        ? forkBackend({ ...launchFor(options), hasFlags: false, isWarm: true, ownEnv: undefined })
        : backendFor({ ...options, backend: 'process' });
      return [backend, workerPolicyOf(work, backend, everyCore())];
    },
    settled: () => (hasFileRequests() ? fileRequestsOver() : undefined),
    capture(backend: Backend) {
      const moved = programOf(work, source, backend, mover.scheduler);
      // A worker would find that out only in the middle of an item.
      const held = moved.settings.descriptors?.find(({ isHeld, path }) => isHeld || /fd$/i.test(path));
      if (held) throw new CaptureError(held.message, held.path);
      auto.call?.moved(moved);
      if (forks) endTuning = optimiseLaterForNow();
    },
    workersAreDone: () => endTuning(),
    merged: () => auto.call?.merged() ?? 0,
    hasOtherWorkers(error) {
      if (!forks || !(error instanceof CannotFork)) return false;
      debug?.('the call may move only to spawned workers, because %s', error.message);
      [forks, whyNoFork] = [false, error.message];
      return true;
    },
    stayed(error, ranAhead) {
      if (whyNoFork) withCause(error, whyNoFork);
      debug?.('the call stays in the caller: %s', messageOf(error));
      if (options.warnings === false) return;
      const ahead = ranAhead
        ? '\nSome later items had run in workers already, and did not see what this one writes.'
        : '';
      warn(`The loop goes on in the caller, on one core. ${messageOf(error)}${ahead}`, 'FORKOFF_STAYED_IN_CALLER');
    },
  });
  const auto: Auto = { mover };
  return { source, scheduler: mover.scheduler, program: source.total === 0 ? undefined : program, auto };
}
