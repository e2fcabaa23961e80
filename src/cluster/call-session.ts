// The caller's side of one call on a cluster: it stores the plan, queues batches, and reads the replies.

import type { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { now, soon, type Timer, timers } from '../common/clock';
import { warn } from '../common/debug';
import { builtin } from '../common/lazy';
import { noop } from '../common/values';
import { type Frame, fromBytes, toBytes } from '../wire/frame';
import { connect, duplicate, hostOf, safeMessage } from './connection';
import { peers } from './peers';
import * as Protocol from './protocol';

const PATIENCE_MS = 2000;

export interface Awaiter {
  reply(frames: Frame[]): void;
  fail(error: Error): void;
}

interface Open {
  redis: Redis;
  reader: Redis;
  queue: Queue;
}

export class CallSession {
  private readonly id = builtin('crypto').randomUUID();
  private readonly keys: { plan: string; replies: string };
  private readonly opening: Promise<Open>;
  private readonly stored = new Set<string>();
  private readonly awaiters = new Map<number, Awaiter>();
  private beat: Timer | undefined;
  private lastHeard = now();
  private lastContact = now();
  private hasWarned = false;
  /** Set once the session cannot go on. */
  failure: Error | undefined;
  private isClosed = false;

  constructor(private readonly config: Protocol.ClusterConfig) {
    this.keys = Protocol.keysOf(config, this.id);
    this.opening = this.open();
    this.opening.catch((error) => this.fail(error));
  }

  private async open(): Promise<Open> {
    const redis = await connect(this.config);
    const queue = new (peers().bullmq.Queue)(this.config.queue, {
      connection: redis,
      prefix: Protocol.PREFIX,
      streams: { events: { maxLen: 100 } },
    });
    const open = { redis, reader: duplicate(redis), queue: queue.on('error', noop) };
    await redis.multi().hset(this.keys.plan, 'alive', 1).pexpire(this.keys.plan, Protocol.CALL_TTL_MS).exec();
    this.beat = timers.setInterval(() => this.renew(open).catch(noop), Protocol.BEAT_MS).unref();
    this.read(open).catch((error) => this.fail(error));
    return open;
  }

  /** Commands go out in the order they are asked for, so a batch never arrives before its plan. */
  private whenOpen(act: (open: Open) => Promise<unknown>): void {
    this.opening.then(act).catch((error) => this.fail(error));
  }

  private fail(error: unknown): void {
    if (this.isClosed) return;
    this.failure ??= new Error(safeMessage(this.config, error));
    const awaiters = [...this.awaiters.values()];
    this.awaiters.clear();
    for (const awaiter of awaiters) awaiter.fail(this.failure);
  }

  /** Stores a part of a job's plan, once however many batches use it. */
  store(part: number, frame: Frame): void {
    const name = Protocol.field.part(frame.job, part);
    if (this.stored.has(name)) return;
    this.stored.add(name);
    this.mark(name, Protocol.sign(this.config, [this.id, name], toBytes([frame])));
  }

  mark(name: string, value: Buffer | number = 1): void {
    this.whenOpen(({ redis }) =>
      redis.multi().hset(this.keys.plan, name, value).pexpire(this.keys.plan, Protocol.CALL_TTL_MS).exec(),
    );
  }

  submit(frame: Frame, awaiter: Awaiter): void {
    const signed = Protocol.sign(this.config, [this.id, 'batch'], toBytes([frame]));
    const data: Protocol.BatchData = { call: this.id, frame: signed.toString('base64') };
    if (this.awaiters.size === 0) this.lastHeard = now();
    this.awaiters.set(frame.batch, awaiter);
    this.hold();
    // The id makes a resent command harmless. A worker with another secret fails the job, which then goes round again.
    const options = {
      jobId: this.jobId(frame.batch),
      removeOnComplete: true,
      removeOnFail: true,
      attempts: 20,
      backoff: 250,
    };
    if (this.failure) soon(() => this.fail(this.failure));
    else this.whenOpen(({ queue }) => queue.add('batch', data, options));
  }

  cancel(batch: number): void {
    if (!this.awaiters.delete(batch)) return;
    this.mark(Protocol.field.cancelled(batch));
    this.whenOpen(({ queue }) => queue.remove(this.jobId(batch)));
    this.hold();
  }

  /** Takes a batch back if no worker has it yet. */
  withdraw(batch: number, onWithdrawn: () => void): void {
    this.whenOpen(async ({ queue }) => {
      const job = await queue.getJob(this.jobId(batch));
      if (job && (await queue.remove(this.jobId(batch))) === 1 && this.awaiters.delete(batch)) onWithdrawn();
    });
  }

  private jobId(batch: number): string {
    return `${this.id}-${batch}`;
  }

  /** Only a batch in flight keeps the caller alive. */
  private hold(): void {
    const isBusy = this.awaiters.size > 0;
    this.beat?.[isBusy ? 'ref' : 'unref']();
    this.whenOpen(async ({ redis, reader }) => {
      for (const each of [redis, reader]) each.stream?.[isBusy || this.isClosed ? 'ref' : 'unref']();
    });
  }

  /** Replies are a stream, read from the last one seen, so that a dropped connection loses none. */
  private async read({ redis, reader }: Open): Promise<void> {
    for (let last = '0'; !this.isClosed; ) {
      const found = await reader.xreadBuffer('COUNT', 64, 'BLOCK', 0, 'STREAMS', this.keys.replies, last);
      const entries = found?.[0][1] ?? [];
      for (const [id, [, signed]] of entries) {
        last = id.toString();
        const bytes = Protocol.verify(this.config, [this.id, 'reply'], signed);
        if (bytes) this.deliver(fromBytes(bytes));
      }
      if (entries.length > 0 && !this.isClosed) redis.xdel(this.keys.replies, ...entries.map(([id]) => id)).catch(noop);
    }
  }

  /** A batch may be run twice. Its first reply counts. */
  private deliver(frames: Frame[]): void {
    const { batch } = frames.at(-1) as Frame;
    const awaiter = this.awaiters.get(batch);
    this.lastHeard = now();
    this.awaiters.delete(batch);
    awaiter?.reply(frames);
    if (this.awaiters.size === 0) this.hold();
  }

  private async renew({ redis, queue }: Open): Promise<void> {
    const moment = now();
    if (redis.status === 'ready') this.lastContact = moment;
    else if (moment - this.lastContact > Protocol.CALL_TTL_MS)
      this.fail(`The connection to Redis at ${hostOf(this.config)} was lost, and did not come back`);
    if (redis.status !== 'ready') return;
    const [isAlive] = await Promise.all(
      [this.keys.plan, this.keys.replies].map((key) => redis.pexpire(key, Protocol.CALL_TTL_MS)),
    );
    if (!isAlive)
      this.fail(
        `Redis at ${hostOf(this.config)} lost this call's data: it restarted, or the caller was blocked for 30 s`,
      );
    const [oldest] = this.awaiters.keys();
    if (oldest === undefined || moment - this.lastHeard < PATIENCE_MS) return;

    if (!this.hasWarned && !(await redis.exists(Protocol.presenceKey(this.config)))) {
      this.hasWarned = true;
      warn(
        `No worker is serving the queue "${this.config.queue}" at ${hostOf(this.config)}. Waiting for one: start it with \`forkoff worker --url …\`.`,
        'FORKOFF_NO_WORKER',
      );
    }
    const heard = this.lastHeard;
    if (await queue.getJob(this.jobId(oldest))) return;
    // Its reply may be on the way.
    timers
      .setTimeout(() => {
        if (this.lastHeard !== heard || !this.awaiters.has(oldest)) return;
        this.fail('The workers gave up on a batch. Check that they have the same secret: their log says why');
      }, PATIENCE_MS)
      .unref();
  }

  /** Removes what the call left in Redis. If that cannot be reached, the keys expire. */
  close(): void {
    this.isClosed = true;
    const jobs = [...this.awaiters.keys()].map((batch) => this.jobId(batch));
    this.opening
      .then(async ({ redis, reader, queue }) => {
        timers.clearTimeout(this.beat);
        reader.disconnect();
        redis.stream?.ref();
        const timer = timers.setTimeout(() => redis.disconnect(), PATIENCE_MS);
        await Promise.allSettled([...jobs.map((id) => queue.remove(id)), redis.del(this.keys.plan, this.keys.replies)]);
        await queue.close().catch(noop);
        timers.clearTimeout(timer);
        redis.disconnect();
      })
      .catch(noop);
  }
}
