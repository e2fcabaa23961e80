// Turns a copy of the caller into a worker.

import type { AsyncResource } from 'node:async_hooks';
import type { ProcessOptions } from '../../backends/process';
import type { JobOrigin } from '../../child/job';
import { type Connect, type Link, processLink } from '../../child/link';
import { serve } from '../../child/loop';
import { resetAfterFork } from '../../common/after-fork';
import { inContext } from '../../common/async-context';
import { nextTurn, timers } from '../../common/clock';
import { bindingOf } from '../../common/hooks/bindings';
import { builtin, loadNow, once } from '../../common/lazy';
import { END_TREE } from '../../common/process-tree';
import { disownResources } from '../../common/resources';
import { optimiseLater, type Tuning } from '../../common/tuning';
import { noop } from '../../common/values';
import { compileAsForked } from '../../load/compiled';
import { FORKED, frameOf, IDENTIFY, jsonPacket } from '../../wire/frame';
import { writeFrameSync } from '../../wire/pipe';
import { BROKEN_COPY } from '../addon';
import { WorkerIdentities } from '../identity/worker';
import { ForkNaming } from '../names/naming';
import type { Shared } from '../names/shared';
import type { Tools } from '../obstacles';
import { CallersThings } from './callers-things';
import { dropKeptConnections } from './connections';
import { exitWorker, moveTo, ownProcess } from './process';
import { emptyQueues, restartQueues } from './queues';
import { renewStdio } from './stdio';
import { CallersStreams } from './streams';

export interface ForkedStart extends Pick<Required<ProcessOptions>, 'role' | 'stdio' | 'cwd'> {
  tools: Tools;
  tuning: Tuning | undefined;
  down: number;
  up: number;
  env: NodeJS.ProcessEnv | undefined;
  /** The asynchronous context of the call. */
  context: AsyncResource | undefined;
  shared: Shared;
  /** Random bytes that have been drawn ahead. */
  pools: ArrayBufferView[];
}

function originOf(
  { shared }: ForkedStart,
  link: Link,
  job: number,
  things: CallersThings,
  streams: CallersStreams,
): JobOrigin {
  const table = shared.newTable();
  const ask = (question: object): number => link.ask?.(frameOf(IDENTIFY, { job }, jsonPacket(question))) ?? -1;
  const naming = new ForkNaming(() => new WorkerIdentities(shared, table, ask));
  const { parts, items, callerFunctions } = shared;
  const settle = (): Promise<void> | undefined => {
    const flushing = streams.flushed();
    const hasWarned = things.tellOfUnheard();
    // A warning is emitted a tick later, and must reach the caller before the last results do.
    return flushing || hasWarned ? Promise.resolve(flushing).then(nextTurn) : undefined;
  };
  table.causes.push(things.failed);
  return { table, naming, inherited: { parts, items, callerFunctions, settle } };
}

function run(start: ForkedStart): void {
  const { tools, down, up, role, context } = start;
  writeFrameSync(up, frameOf(FORKED));
  tools.addon.endWithCaller(`PATH=/usr/bin:/bin\nexec 2>/dev/null\n${END_TREE}\nend ${tools.addon.pid()}`);
  compileAsForked();
  resetAfterFork();
  if (start.tuning) optimiseLater(start.tuning);
  restartQueues(tools.node);
  ownProcess(tools);
  disownResources();
  moveTo(start.cwd, start.env);
  renewStdio(start.stdio);
  if (tools.random) tools.addon.findRandom(tools.random(), 1);
  for (const pool of start.pools) builtin('crypto').randomFillSync(pool as Uint8Array);
  const things = new CallersThings(tools.addon);
  const streams = new CallersStreams(things);
  things.guardDescriptors();
  streams.guard();
  dropKeptConnections(streams.own);
  const connect: Connect = (onFrame, ...others) => ({
    ...processLink(down, up, exitWorker)((frame) => inContext(context, () => onFrame(frame)), ...others),
    setBusy: (on) => tools.addon.setBusy(on ? 1 : 0),
  });
  serve({ role, connect, origin: (link, job) => originOf(start, link, job, things, streams) });
}

/** Node compiles each of its own functions at its first call. What is compiled here, no worker compiles again. */
const warmUp = once((): void => {
  loadNow(serve);
  new (builtin('net').Socket)().on('end', noop).once('close', noop).unref().destroy();
  timers.clearTimeout(timers.setTimeout(noop, 1).unref());
  timers.setImmediate(noop);
  bindingOf('fs');
});

/** Call it before the fork: all that a worker needs is then loaded once, and not in each. */
export function prepareWorker(start: Omit<ForkedStart, 'down' | 'up'>): (down: number, up: number) => never {
  warmUp();
  return (down, up) => becomeWorker({ ...start, down, up });
}

/** Whatever happens, it does not return to the caller's program. */
function becomeWorker(start: ForkedStart): never {
  const { addon, node } = start.tools;
  const orEnd = (step: () => void): void => {
    try {
      step();
    } catch (error) {
      builtin('fs').writeSync(2, `forkoff: a forked worker cannot start: ${(error as Error).stack}\n`);
      addon.exit(BROKEN_COPY);
    }
  };
  orEnd(() => {
    emptyQueues(node);
    addon.unwind(() => orEnd(() => run(start)));
  });
  for (;;);
}
