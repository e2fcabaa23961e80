// The tasks of one captured function: one for `run`, any number for `wrap`.
import type { Program } from '../backends/types';
import { LimitError, optionError } from '../common/errors';
import { onAbort } from '../common/follow';
import { print } from '../common/print';
import { type AnyFunction, isObject } from '../common/values';
import { checkAvailable } from '../options/backends';
import { callableOf } from '../options/resolve';
import type { AnyOptions } from '../options/types';
import { jobOptionsFor, openResultFolder, programFor } from '../program/prepare';
import { Job, keyText } from '../schedule/job';
import type { Outcome, Sink } from '../schedule/sink';
import { asTransferError } from '../wire/thrown';
import type { PoolCore } from './core';
import { PoolTask, type TaskOwner } from './task';

/** By a task's encoded arguments, the promises and signals that its worker will ask about. */
const keptAlive = new WeakMap<object, object[]>();

export class TaskLine implements TaskOwner {
  private readonly program: Program;
  private readonly tasks = new Map<number, PoolTask>();
  private job: Job | undefined;
  private calls = 0;
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly pool: PoolCore,
    fn: unknown,
    private readonly options: AnyOptions,
  ) {
    const { backend } = pool;
    const policy = pool.scheduler.options;
    const callable = callableOf(fn);
    checkAvailable(options, backend.name);
    if (options.worker !== undefined && options.worker > policy.size) {
      throw optionError(`\`worker\` is ${options.worker}, but the pool's workers are 1 to ${policy.size}.`, RangeError);
    }
    this.program = programFor(callable, options, backend, {
      call: 'spread',
      returns: 'value',
      continues: true,
      isPooled: true,
      base: policy.base,
    });
  }

  submit(args: unknown[], ignoresMaxQueue = false): PoolTask {
    const { pool, options } = this;
    let item: unknown;
    let key: string | undefined;
    try {
      pool.checkOpen();
      options.signal?.throwIfAborted();
      key = keyText(typeof options.key === 'function' ? (options.key as AnyFunction)(...args) : options.key);
      if (!ignoresMaxQueue && !pool.fits(key, options.worker)) throw this.queueFull();
      item = this.snapshot(args);
      if (!this.job || this.job.isStopped) this.job = this.openJob();
    } catch (error) {
      return PoolTask.failed(error);
    }
    const task = new PoolTask(this);
    if (this.tasks.size === 0 && options.signal) this.stopListening = onAbort(options.signal, this.abort);
    task.index = this.job.nextIndex;
    this.tasks.set(task.index, task);
    this.job.add(item, key);
    return task;
  }

  /** No more tasks will come. */
  seal(): void {
    this.job?.seal();
  }

  private queueFull(): LimitError {
    const most = this.pool.options.maxQueue as number;
    return new LimitError(
      `The pool's queue is full (maxQueue is ${most}). Wait for room first: await pool.ready().`,
      'maxQueue',
      most,
    );
  }

  /** A plain call reads its arguments at once, so those that could change while the task waits are copied now. */
  private snapshot(args: unknown[]): unknown {
    const { transfer } = this.program;
    const index = this.calls++;
    if (!transfer) return args;
    if (!args.some(isObject)) return args.length === 1 ? args[0] : args;
    const encoder = transfer.encoder(false, true, true);
    try {
      encoder.add(args);
    } catch (error) {
      throw asTransferError(error, 'arguments', index);
    }
    const packet = encoder.out.finish();
    if (encoder.pass.live.length > 0) keptAlive.set(packet, encoder.pass.live);
    return packet;
  }

  private openJob(): Job {
    const { pool, options, tasks } = this;
    const program = { ...this.program, settings: { ...this.program.settings } };
    const removeFolder = openResultFolder(program, options);
    const sink: Sink = {
      take: (outcome) => this.take(outcome),
      end: (failure) => {
        removeFolder();
        if (failure && job === this.job) for (const task of [...tasks.values()]) this.finish(task, failure);
      },
      running(index, _, worker) {
        const task = tasks.get(index);
        if (!task) return;
        task.state = worker ? 'running' : 'queued';
        task.pid = worker?.pid ?? task.pid;
      },
      output(index, ...printed) {
        const task = options.output === 'ordered' ? tasks.get(index) : undefined;
        if (task) task.hold(...printed);
        else print(...printed);
      },
    };
    const job = new Job(
      pool.scheduler,
      program,
      { ...jobOptionsFor(options), careful: true, worker: options.worker, priority: options.priority },
      sink,
    );
    pool.scheduler.add(job);
    return job;
  }

  private take({ start, values, failure, durations, ms, pid }: Outcome): void {
    const task = this.tasks.get(start);
    if (!task) return;
    task.duration = durations?.[0] ?? ms;
    task.pid = pid;
    this.finish(task, failure ?? { value: values?.[0] });
  }

  cancel(task: PoolTask, error: unknown): void {
    this.pool.scheduler.pause();
    this.job?.cancel(task.index);
    this.finish(task, { error }, true);
    this.pool.scheduler.resume();
  }

  private readonly abort = (): void => {
    this.pool.scheduler.pause();
    for (const task of [...this.tasks.values()].reverse()) this.cancel(task, this.options.signal?.reason);
    this.pool.scheduler.resume();
  };

  private finish(task: PoolTask, result: Parameters<PoolTask['finish']>[0], isCancelled = false): void {
    this.tasks.delete(task.index);
    if (this.tasks.size === 0) this.stopListening?.();
    task.finish(result, isCancelled);
    this.pool.announce('task', task);
  }
}
