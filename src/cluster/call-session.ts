// The caller's side of one call on a cluster: it stores the plan, queues batches, and reads the replies.

import type { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { longWait, now, soon, type Timer, timers } from '../common/clock';
import { warn } from '../common/debug';
import { LimitError, WorkerStartError } from '../common/errors';
import { builtin } from '../common/lazy';
import { noop } from '../common/values';
import { type Frame, fromBytes, toBytes } from '../wire/frame';
import { connect, duplicate, evictionHint, hostOf, safeMessage } from './connection';
import { peers } from './peers';
import * as Protocol from './protocol';
import { Sizes, tooLargeError } from './sizes';

/** A script, unlike a transaction, can be sent again after a failover. */
const PUT = `redis.call('hset', KEYS[1], ARGV[1], ARGV[2]); redis.call('pexpire', KEYS[1], ARGV[3])`;

const PATIENCE_MS = 2000;
/** Beats are counted, not seconds: while the caller is blocked, Redis has no chance to answer. */
const MOST_UNANSWERED = Protocol.CALL_TTL_MS / Protocol.BEAT_MS - 2;

export function lostCall(why: string): WorkerStartError {
  return new WorkerStartError(`The call cannot go on. ${why}`);
}

function refusalOf(version: string | null): string {
  return version === null || version === `${Protocol.VERSION}`
    ? 'The machines refuse its signature. Give them the same secret.'
    : 'The machines run another release of forkoff than the caller. Install the same one on them, and start them again.';
}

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
  private readonly opening: Promise<Open>;
  /** Resolves when the next command may go out. */
  private turn: Promise<Open>;
  private readonly sizes: Sizes;
  private readonly stored = new Set<string>();
  private readonly awaiters = new Map<number, Awaiter>();
  private beat: Timer | undefined;
  private lastHeard = now();
  /** The beats since Redis was asked something that it has not answered. */
  private unanswered = 0;
  private hasWarned = false;
  /** Set once the session cannot go on. */
  failure: Error | undefined;
  private isClosed = false;

  constructor(private readonly config: Protocol.ClusterConfig) {
    this.sizes = new Sizes(config);
    this.opening = this.open();
    this.turn = this.opening;
    this.opening.catch((error) => this.fail(error));
  }

  private get keys(): { plan: string; replies: string } {
    return Protocol.keysOf(this.config, this.id);
  }

  private async open(): Promise<Open> {
    const redis = await connect(this.config);
    const queue = new (peers().bullmq.Queue)(Protocol.nameOf(this.config), {
      connection: redis,
      skipVersionCheck: true,
      prefix: Protocol.PREFIX,
      streams: { events: { maxLen: 100 } },
    });
    const open = { redis, reader: duplicate(redis), queue: queue.on('error', noop) };
    this.put(redis, 'alive', 1).catch((error) => this.fail(error));
    this.beat = timers.setInterval(() => this.renew(open).catch(noop), longWait(Protocol.BEAT_MS)).unref();
    this.read(open).catch((error) => this.fail(error));
    return open;
  }

  private async put(redis: Redis, name: string, value: Buffer | number): Promise<void> {
    await redis.eval(PUT, 1, this.keys.plan, name, value, Protocol.CALL_TTL_MS);
  }

  /** Commands go out in the order they are asked for, so a batch never arrives before its plan. */
  private whenOpen(act: (open: Open) => Promise<unknown>, bytes = 0): void {
    if (bytes > 0) {
      this.turn = this.turn.then(async (open) => {
        const refusal = await this.sizes.refusal(bytes);
        if (refusal) throw tooLargeError(refusal);
        return open;
      });
    }
    this.turn.then(act).catch((error) => this.fail(error));
  }

  private fail(error: unknown): void {
    if (this.isClosed) return;
    this.failure ??=
      error instanceof LimitError || error instanceof WorkerStartError
        ? error
        : lostCall(`Redis at ${hostOf(this.config)} refused a command (${safeMessage(this.config, error)}).`);
    const awaiters = [...this.awaiters.values()];
    this.awaiters.clear();
    for (const awaiter of awaiters) awaiter.fail(this.failure);
  }

  /** Stores a part of a job's plan, once however many batches use it. */
  store(part: number, frame: Frame): void {
    const name = Protocol.field.part(frame.job, part);
    if (this.stored.has(name)) return;
    this.stored.add(name);
    this.putFrame(name, frame);
  }

  putFrame(name: string, frame: Frame): void {
    this.mark(name, Protocol.sign(this.config, [this.id, name], toBytes([frame])));
  }

  mark(name: string, value: Buffer | number = 1): void {
    this.whenOpen(({ redis }) => this.put(redis, name, value), typeof value === 'number' ? 0 : value.length);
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
      backoff: longWait(250),
    };
    if (this.failure) soon(() => this.fail(this.failure));
    else this.whenOpen(({ queue }) => queue.add('batch', data, options), data.frame.length);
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
      const found = await reader.xreadBuffer(
        'COUNT',
        64,
        'BLOCK',
        Protocol.BEAT_MS,
        'STREAMS',
        this.keys.replies,
        last,
      );
      const entries = found?.[0][1] ?? [];
      for (const [id, [, signed]] of entries) {
        last = id.toString();
        const bytes = Protocol.verify(this.config, [this.id, 'reply'], signed);
        if (bytes) this.deliver(fromBytes(bytes));
      }
      if (entries.length > 0 && !this.isClosed) redis.xdel(this.keys.replies, ...entries.map(([id]) => id)).catch(noop);
    }
  }

  /** A batch may be run twice. The run that ends first is the last that is heard. */
  private deliver(frames: Frame[]): void {
    const { batch, type } = frames.at(-1) as Frame;
    const awaiter = this.awaiters.get(batch);
    this.lastHeard = now();
    if (type !== Protocol.REPLY_PART) this.awaiters.delete(batch);
    awaiter?.reply(frames);
    if (this.awaiters.size === 0) this.hold();
  }

  private async renew({ redis, queue }: Open): Promise<void> {
    const at = `Redis at ${hostOf(this.config)}`;
    if (++this.unanswered > MOST_UNANSWERED)
      this.fail(lostCall(`${at} has not answered for ${Protocol.CALL_TTL_MS / 1000} s. Check it, and the network.`));
    if (this.unanswered > 1) return;
    const moment = now();
    const renewals = [this.keys.plan, this.keys.replies].map((key) => redis.pexpire(key, Protocol.CALL_TTL_MS));
    const [isAlive] = await Promise.all(renewals).finally(() => {
      this.unanswered = 0;
    });
    if (!isAlive)
      this.fail(
        lostCall(`${at} lost its data: it restarted, or the caller was blocked for 30 s.${await evictionHint(redis)}`),
      );
    const [oldest] = this.awaiters.keys();
    if (oldest === undefined || moment - this.lastHeard < PATIENCE_MS) return;

    const version = await redis.get(Protocol.presenceKey(this.config));
    if (!this.hasWarned && version === null) {
      this.hasWarned = true;
      warn(
        `No worker is serving the queue "${this.config.queue}" at ${hostOf(this.config)}. Waiting for one: start it with \`forkoff worker --url …\`.`,
        'FORKOFF_NO_WORKER',
      );
    }
    const heard = this.lastHeard;
    if (await queue.getJob(this.jobId(oldest))) return;
    const why = (await redis.hexists(this.keys.plan, Protocol.field.refused))
      ? refusalOf(version)
      : `A batch was given up: the machines that took it were lost, or Redis took no answer from them. Their log says more.${await evictionHint(redis)}`;
    // Its reply may be on the way.
    timers
      .setTimeout(() => {
        if (this.lastHeard === heard && this.awaiters.has(oldest)) this.fail(lostCall(why));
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
