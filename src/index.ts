import { forkoff } from './iterable/api';

export { currentWorker, type WorkerInfo } from './common/context';
export {
  CaptureError,
  ConflictError,
  type Limit,
  LimitError,
  PoolClosedError,
  TimeoutError,
  TooManyFailuresError,
  TransferError,
  WorkerDiedError,
  WorkerStartError,
} from './common/errors';
export { inCaller } from './common/in-caller';
export type { Channel } from './common/mailbox';
export { type PerProcessOptions, perProcess } from './common/per-process';
export { type Forkoff, forkoff, type ItemFn, type Items, parallelMap, type Settled } from './iterable/api';
export type {
  Checkpoint,
  ForkOptions,
  ModuleFn,
  Options,
  PoolOptions,
  RunOptions,
  StreamOptions,
  TaskOptions,
  WorkerOptions,
} from './options/types';
export type { WorkerExit } from './pool/core';
export { type Child, fork } from './pool/fork';
export { later } from './pool/later';
export { Pool, type PoolEvents, type PoolStats } from './pool/pool';
export type { Task, TaskState, TaskStatus } from './pool/task';
export type { PoolWorker } from './pool/worker-view';
export type { Retries } from './schedule/retries';
export type { Progress, StopRule, StopWhen } from './schedule/stop-rules';
export default forkoff;
