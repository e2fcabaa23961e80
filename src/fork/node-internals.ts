// The parts of Node that a forked worker must empty, and that Node does not export. They are read from the scopes of its
// own functions, once, and each is checked. The names are those of lib/internal/timers.js and process/task_queues.js.

import type { AnyFunction, Bag } from '../common/values';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';

export interface Linked {
  _idleNext: Linked | null;
  _idlePrev: Linked | null;
  _destroyed?: boolean;
}

export interface ImmediateList {
  head: Linked | null;
  tail: Linked | null;
}

export interface NodeInternals {
  /** The exports of one of Node's own modules, if it has been loaded. */
  moduleOf(name: string): Bag | undefined;
  /** Those of the ES modules that have been loaded. */
  loadedUrls(): string[];
  timers: {
    timerListMap: Record<string, Linked>;
    timerListQueue: { shift(): unknown };
    immediateQueue: ImmediateList;
    /** How many timers keep the process alive; how many immediates there are, and in which state. */
    timeoutInfo: Int32Array;
    immediateInfo: Uint32Array;
    /** Makes the two functions that run the queues. The first keeps the rest of the immediates that it is running. */
    getTimerCallbacks(): { processImmediate: unknown; processTimers: unknown };
    binding: {
      setupTimers(processImmediate: unknown, processTimers: unknown): void;
      scheduleTimer(ms: number): void;
      toggleTimerRef(on: boolean): void;
      toggleImmediateRef(on: boolean): void;
    };
  };
  ticks: { shift(): unknown };
  /** Whether there are ticks, and rejections, to look at. */
  tickInfo: Uint8Array;
  clearAsyncIdStack(): void;
  processPromiseRejections(): boolean;
}

const isFunction = (value: unknown): boolean => typeof value === 'function';
const has =
  (...keys: string[]) =>
  (value: unknown): boolean =>
    keys.every((key) => key in Object(value));

function checked<T>(name: string, value: unknown, fits: (value: unknown) => boolean): T {
  if (!fits(value)) throw new Error(`this Node does not keep \`${name}\` where others do`);
  return value as T;
}

/** Reads the variables that `fn` closes over. */
function variablesOf(fn: unknown): <T>(name: string, fits: (value: unknown) => boolean) => T {
  const scopes = isFunction(fn) ? internalsOf(fn as AnyFunction).scopes : [];
  return (name, fits) => {
    const scope = findScope(scopes, name);
    return checked(name, scope && readVariable(scope, name), fits);
  };
}

/** Throws if one of them is not as expected. */
export function readNodeInternals(): NodeInternals {
  return holdingInspector(() => {
    type Registry = { map: Map<string, { loaded: boolean; exports: Bag }> };
    const { map } = variablesOf(process.getBuiltinModule)<Registry>('BuiltinModule', has('map'));
    const moduleOf = (name: string): Bag | undefined => (map.get(name)?.loaded ? map.get(name)?.exports : undefined);
    const exported = <T>(name: string, key: string): T => checked(key, moduleOf(name)?.[key], isFunction);
    const getTimerCallbacks = exported<(runNextTicks: unknown) => never>('internal/timers', 'getTimerCallbacks');
    const ofTimers = variablesOf(getTimerCallbacks);
    const ofTicks = variablesOf(exported('internal/process/task_queues', 'setupTaskQueue'));
    const runNextTicks = checked('_tickCallback', Reflect.get(process, '_tickCallback'), isFunction);
    return {
      moduleOf,
      loadedUrls() {
        const loaderOf = moduleOf('internal/modules/esm/loader')?.getOrInitializeCascadedLoader as
          | (() => Bag)
          | undefined;
        return loaderOf ? [...Map.prototype.keys.call(checked('loadCache', loaderOf().loadCache, has('keys')))] : [];
      },
      timers: {
        timerListMap: ofTimers('timerListMap', (value) => typeof value === 'object'),
        timerListQueue: ofTimers('timerListQueue', has('shift')),
        immediateQueue: ofTimers('immediateQueue', has('head', 'tail')),
        timeoutInfo: ofTimers('timeoutInfo', ArrayBuffer.isView),
        immediateInfo: ofTimers('immediateInfo', ArrayBuffer.isView),
        getTimerCallbacks: () => getTimerCallbacks(runNextTicks),
        binding: ofTimers('binding', has('setupTimers', 'scheduleTimer', 'toggleTimerRef', 'toggleImmediateRef')),
      },
      ticks: ofTicks('queue', has('shift')),
      tickInfo: ofTicks('tickInfo', ArrayBuffer.isView),
      clearAsyncIdStack: exported('internal/async_hooks', 'clearAsyncIdStack'),
      processPromiseRejections: exported('internal/process/promises', 'processPromiseRejections'),
    };
  });
}
