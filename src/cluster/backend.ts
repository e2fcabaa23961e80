// A cluster as a back end. Each of its workers is a place for one batch in flight, on whichever machine takes it.

import type { ConnectionOptions } from 'node:tls';
import { capturedProgram } from '../backends/captured-program';
import { type Receiver, RemoteWorker, type Transport } from '../backends/remote-worker';
import type { Backend } from '../backends/types';
import { projectRootOf, relocator } from '../capture/modules/relocate';
import type { Relocate } from '../codec/externals';
import { sizeOf } from '../codec/writer';
import { soon } from '../common/clock';
import { optionError } from '../common/errors';
import { type Bag, noop } from '../common/values';
import { checkAll } from '../options/checks';
import { type ClusterBackend, MAKES_BACKEND } from '../options/types';
import * as Wire from '../wire/frame';
import { CallSession, lostCall } from './call-session';
import { checkConfig } from './connection';
import { peers } from './peers';
import { type ClusterConfig, field, MOST_MESSAGE_BYTES, type ReplyEnd } from './protocol';
import { tooLargeError } from './sizes';

const BATCHES_IN_FLIGHT = 32;
const BATCH_MS = 50;

class ClusterTransport implements Transport {
  readonly hold = noop;
  pid: number | undefined;
  relocate: Relocate | undefined;
  private readonly running = new Map<number, Wire.Frame>();
  private hasEnded = false;

  constructor(
    private readonly session: CallSession,
    private readonly receiver: Receiver,
  ) {}

  send(frames: Wire.Frame[]): void {
    const { session } = this;
    for (const frame of frames) {
      if (sizeOf(frame) > MOST_MESSAGE_BYTES) this.fail(tooLargeError({ bytes: sizeOf(frame) }));
      if (this.hasEnded) return;
      if (frame.type === Wire.JOB) session.store(0, frame);
      else if (frame.type === Wire.SEGMENT) session.store(frame.index + 1, frame);
      else if (frame.type === Wire.RUN) this.run(frame);
      else if (frame.type === Wire.ANSWER) session.putFrame(field.answer(frame), frame);
      else if (frame.type === Wire.HALT) this.halt(frame.job);
      else if (frame.type === Wire.DROP) {
        // The machines run `teardown` in their own time.
        session.mark(field.dropped(frame.job));
        this.answer(Wire.frameOf(Wire.DROPPED, { job: frame.job }));
      } else if (frame.type === Wire.PING) this.answer(Wire.frameOf(Wire.PONG));
    }
  }

  /** No other worker would fare better, so the job ends. */
  private fail(error: Error): void {
    this.finish({ exitCode: null, signal: null, neverStarted: true, error });
  }

  private answer(frame: Wire.Frame): void {
    soon(() => this.hasEnded || this.receiver.frame(frame));
  }

  private run(frame: Wire.Frame): void {
    this.running.set(frame.batch, frame);
    const lastParts = new Map<number, number>();
    this.session.submit(frame, {
      reply: (frames) => this.take(frame.batch, frames, lastParts),
      fail: (error) => this.fail(error),
    });
  }

  private halt(job: number): void {
    for (const [batch, frame] of this.running) {
      if (frame.job !== job) continue;
      this.session.withdraw(batch, () => {
        this.running.delete(batch);
        this.answer(Wire.frameOf(Wire.VALUES, { job, batch, flags: Wire.FINAL }));
      });
    }
  }

  /** `lastParts` has, for each run of the batch, the number of the last part that has been taken. */
  private take(batch: number, frames: Wire.Frame[], lastParts: Map<number, number>): void {
    const last = frames.pop() as Wire.Frame;
    const { pid, projectRoot, ending, tooLarge, unstored, part } = Wire.jsonOf<ReplyEnd>(last);
    if (!part) this.running.delete(batch);
    else if (part[1] > (lastParts.get(part[0]) ?? 0)) lastParts.set(...part);
    else return;
    this.pid = pid;
    this.relocate = relocator(projectRoot, process.cwd());
    for (const frame of frames) if (!this.hasEnded) this.receiver.frame(frame);
    if (tooLarge) this.fail(tooLargeError(tooLarge));
    else if (unstored)
      this.fail(lostCall(`Redis did not store a result (${unstored}). Check its maxmemory and its access rules.`));
    else if (ending) this.finish({ ...ending, error: ending.error && new Error(ending.error) });
  }

  private finish(ending: Parameters<Receiver['ended']>[0]): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    for (const batch of this.running.keys()) this.session.cancel(batch);
    soon(() => this.receiver.ended(ending));
  }

  end(): void {
    this.finish({ exitCode: 0, signal: null });
  }

  kill(): void {
    this.finish({ exitCode: null, signal: 'SIGKILL' });
  }
}

function clusterBackend(config: ClusterConfig): Backend {
  let session: CallSession | undefined;
  const close = (): void => {
    session?.close();
    session = undefined;
  };
  return {
    name: 'cluster',
    prepare: (draft) => capturedProgram(draft, true),
    size: BATCHES_IN_FLIGHT,
    batchMs: BATCH_MS,
    relaysOutput: true,
    keepsTime: true,
    settings: { projectRoot: projectRootOf(process.cwd()), argv: undefined, sharesWorker: true },
    start() {
      if (session?.failure) close();
      session ??= new CallSession(config);
      return new RemoteWorker((receiver) => new ClusterTransport(session as CallSession, receiver));
    },
    close,
  };
}

/** Where a cluster's queue is. */
export interface ClusterOptions {
  /** Such as `redis://host:6379`, or `rediss://` for TLS. */
  url: string;
  /** Signs jobs and results. It must be the workers' `FORKOFF_SECRET`. */
  secret: string;
  /** Lets several projects share one Redis. Default: `default`. */
  queue?: string;
  /** For a `rediss://` URL: options of `tls.connect`, such as `ca`, `cert` and `key`. */
  tls?: ConnectionOptions;
}

/**
 * A back end that runs items on the machines where `forkoff worker` is running. Delivery is at least once.
 *
 * @example
 * await forkoff(items, fn, { backend: cluster({ url: 'redis://queue.internal', secret }) });
 */
export function cluster(options: ClusterOptions): ClusterBackend {
  if (typeof options !== 'object' || options === null) throw optionError('cluster() takes { url, secret }.');
  checkAll(options as unknown as Bag, { url: noop, secret: noop, queue: noop, tls: noop }, [
    'url',
    'secret',
    'queue',
    'tls',
  ]);
  const config = checkConfig(options);
  peers();
  // The settings stay in a closure, so that logging the back end shows no credential.
  return { [MAKES_BACKEND]: () => clusterBackend(config) };
}
