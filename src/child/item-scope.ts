// Ends one item while others go on in the same worker. Its timers and programs are ended, so most such items never wake.
// Running code cannot be taken out of the event loop, so if anything else would wake it, the worker must die first.

import type { ChildProcess } from 'node:child_process';
import { builtin, once } from '../common/lazy';
import { endTrees } from '../common/process-tree';

const OWNER = Symbol('forkoff.itemScope');
const LEAST_SWEPT = 256;

interface Resource {
  [OWNER]?: ItemScope;
  _destroyed?: boolean;
}

interface WithHandle {
  _handle?: { close(): void } | null;
}

const { AsyncResource, createHook, executionAsyncResource } = builtin('async_hooks');
const { clearTimeout, clearImmediate } = builtin('timers');

const running = (): ItemScope | undefined => (executionAsyncResource() as Resource)[OWNER];

/** It slows every promise, so it is on only in workers whose items can be ended beside others. */
const tagResources = once(() =>
  createHook({
    init(_id, type, _trigger, resource: Resource) {
      const itemScope = running();
      if (!itemScope) return;
      resource[OWNER] = itemScope;
      if (type === 'Timeout') itemScope.addTimer(resource, clearTimeout);
      else if (type === 'Immediate') itemScope.addTimer(resource, clearImmediate);
    },
  }).enable(),
);

const guardCallbacks = once(() => createHook({ before: () => running()?.onWake?.() }).enable());

/** All that one item has started. */
export class ItemScope {
  onWake: (() => void) | undefined;
  private timers: Map<Resource, (timer: never) => void> | undefined;
  private sweepAt = LEAST_SWEPT;
  private programs: Set<ChildProcess> | undefined;

  run<T>(item: () => T): T {
    tagResources();
    const scope = new AsyncResource('forkoff', { requireManualDestroy: true });
    (scope as Resource)[OWNER] = this;
    return scope.runInAsyncScope(item);
  }

  addTimer(timer: Resource, clear: (timer: never) => void): void {
    this.timers ??= new Map();
    if (this.timers.size >= this.sweepAt) {
      for (const each of this.timers.keys()) if (each._destroyed) this.timers.delete(each);
      this.sweepAt = Math.max(LEAST_SWEPT, this.timers.size * 2);
    }
    this.timers.set(timer, clear);
  }

  static addProgram(program: ChildProcess): void {
    const itemScope = running();
    if (!itemScope) return;
    itemScope.programs ??= new Set();
    itemScope.programs.add(program);
    program.once('exit', () => itemScope.programs?.delete(program));
  }

  /** `onWake` is called before any more of the item's code would run, and must not return. */
  abort(onWake: () => void): void {
    for (const [timer, clear] of this.timers ?? []) clear(timer as never);
    const programs = [...(this.programs ?? [])];
    endTrees(programs.map(({ pid }) => pid as number));
    // Closed from below, a handle tells none of its listeners.
    for (const part of programs.flatMap((program) => [program, ...program.stdio]))
      (part as WithHandle | null)?._handle?.close();
    this.onWake = onWake;
    guardCallbacks();
  }
}
