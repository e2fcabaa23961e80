// A worker that starts only after something has been awaited, and gets the program as it is then.
import type { Assignment, Backend, Listener, Order, Program, Worker, WorkerSource } from '../backends/types';
import { soon } from '../common/clock';
import { FINAL } from '../wire/frame';

/** Runs before the worker with this id starts. It may give a program in place of the job's. */
export type Prepare = (id: number, signal: AbortSignal) => Promise<Program | undefined>;

class PreparedWorker implements Worker {
  private inner: Worker | undefined;
  private listener: Listener | undefined;
  private program: Program | undefined;
  private readonly waiting: ((inner: Worker) => void)[] = [];
  private readonly originals = new Map<number, Assignment>();
  private readonly cancel = new AbortController();

  constructor(
    private readonly backend: Backend,
    private readonly prepare: Prepare,
  ) {}

  get pid(): number | undefined {
    return this.inner?.pid;
  }

  get hasWorked(): boolean {
    return this.inner?.hasWorked === true;
  }

  attach(id: number, listener: Listener): void {
    this.listener = listener;
    this.prepare(id, this.cancel.signal).then(
      (program) => this.cancel.signal.aborted || this.start(id, listener, program),
      (error) =>
        this.cancel.signal.aborted || listener.ended({ exitCode: null, signal: null, error, neverStarted: true }),
    );
  }

  private start(id: number, listener: Listener, program: Program | undefined): void {
    const original = (job: Assignment): Assignment => this.originals.get(job.id) ?? job;
    this.program = program;
    this.inner = this.backend.start(true);
    this.inner.attach(id, {
      loading: (job) => listener.loading(original(job)),
      ready: (job) => listener.ready(original(job)),
      broken: (job, error) => listener.broken(original(job), error),
      output: (job, ...printed) => listener.output(original(job), ...printed),
      message: (job, open) => listener.message(original(job), open),
      taken: (batch) => listener.taken(batch),
      started: (batch) => listener.started(batch),
      report: (batch, report) => listener.report(batch, report),
      returned: (batch, index) => listener.returned(batch, index),
      waiting: (batch) => listener.waiting(batch),
      setConcurrency: (count) => listener.setConcurrency(count),
      pong: () => listener.pong(),
      ended: (ending) => listener.ended(ending),
    });
    for (const act of this.waiting.splice(0)) act(this.inner);
  }

  private own(job: Assignment): Assignment {
    this.originals.set(job.id, job);
    return this.program ? { id: job.id, program: this.program } : job;
  }

  private whenStarted(act: (inner: Worker) => void): void {
    if (this.inner) act(this.inner);
    else this.waiting.push(act);
  }

  load(job: Assignment): void {
    this.whenStarted((inner) => inner.load(this.own(job)));
  }

  run(order: Order): number {
    if (this.inner) return this.inner.run({ ...order, job: this.own(order.job) });
    this.waiting.push((inner) => {
      try {
        inner.run({ ...order, items: order.items.slice(0, 1), job: this.own(order.job) });
      } catch (error) {
        this.listener?.report(order.id, { count: 1, failure: { error }, ms: 0, flags: FINAL });
      }
    });
    return 1;
  }

  /** A task that is only waiting for its worker to start is not running, and need not be waited for. */
  halt(job: Assignment): void {
    if (this.inner) this.inner.halt(job);
    else this.kill();
  }

  drop(job: Assignment): Promise<void> | undefined {
    return this.inner?.drop(this.own(job));
  }

  ping(batch: number): void {
    this.whenStarted((inner) => inner.ping(batch));
  }

  hold(on: boolean): void {
    this.inner?.hold(on);
  }

  end(): void {
    if (this.inner) this.inner.end();
    else this.kill();
  }

  kill(): void {
    this.inner?.kill();
    if (this.inner || this.cancel.signal.aborted) return;
    this.cancel.abort();
    soon(() => this.listener?.ended({ exitCode: 0, signal: null }));
  }
}

export function preparedBackend(backend: Backend, prepare: Prepare): WorkerSource {
  return { name: backend.name, start: () => new PreparedWorker(backend, prepare) };
}
