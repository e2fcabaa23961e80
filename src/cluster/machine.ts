// `forkoff worker`: takes batches from Redis and runs them on this machine's children.

import type { Job, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { projectRootOf } from '../capture/modules/relocate';
import { now, sleep, type Timer, timers } from '../common/clock';
import { launchOf } from '../common/launch';
import { builtin, cached, upsert } from '../common/lazy';
import { noop } from '../common/values';
import { type Frame, frameOf, fromBytes, jsonPacket, toBytes } from '../wire/frame';
import { Answers } from './answers';
import { connect, hostOf, safeMessage } from './connection';
import { peers } from './peers';
import * as Protocol from './protocol';
import type { Relayed } from './relay';
import { Relays } from './relays';
import { Sizes } from './sizes';

/** A reply is added only while its call lives, so that none outlasts it. */
const ADD_REPLY = `if redis.call('exists', KEYS[1]) == 1 then
  redis.call('xadd', KEYS[2], '*', 'reply', ARGV[1]); redis.call('pexpire', KEYS[2], ARGV[2]) end`;

const MARK = `if redis.call('exists', KEYS[1]) == 1 then redis.call('hset', KEYS[1], ARGV[1], 1) end`;
/** A line is not logged again for this long. */
const QUIET_MS = 60_000;
const MOST_TELLS = 10;
const EARLIER = Array.from({ length: Protocol.VERSION - 1 }, (_, at) => at + 1);

interface KnownJob {
  call: string;
  job: number;
  parts: Frame[];
  /** Fetches run one after another, so that parts stay in order. */
  fetching: Promise<unknown>;
}

function showPresence(redis: Redis, config: Protocol.ClusterConfig): Promise<unknown> {
  return redis.set(Protocol.presenceKey(config), Protocol.VERSION, 'PX', Protocol.BEAT_MS * 3);
}

/** One command of each kind that an access rule may forbid. */
async function tryServing(redis: Redis, config: Protocol.ClusterConfig): Promise<void> {
  // In containers, every machine may have the same pid.
  const id = builtin('crypto').randomUUID();
  const [probe, stream] = ['probe', 'other-probe'].map((name) => Protocol.keyOf(config, `${name}:${id}`));
  const script = `redis.call('xadd', KEYS[2], '*', 'a', 1); redis.call('rpush', KEYS[1], 1); redis.call('del', KEYS[1])
    redis.call('hset', KEYS[1], 'a', 1); redis.call('del', KEYS[1], KEYS[2]); redis.call('zadd', KEYS[1], 0, 1)`;
  try {
    await redis.eval(script, 2, probe, stream);
    await redis.bzpopmin(probe, 1);
  } finally {
    await redis.del(probe, stream);
  }
  await showPresence(redis, config);
}

export class Machine {
  private readonly relays: Relays;
  private readonly known = new Map<string, KnownJob>();
  private readonly projectRoot = projectRootOf(process.cwd());
  private readonly sizes: Sizes;
  private readonly logged = new Map<string, number>();
  private readonly worker: Worker;
  private readonly beat: Timer;
  private isStopping = false;
  private isKilled = false;

  static async start(config: Protocol.ClusterConfig, size: number, log: (line: string) => void): Promise<Machine> {
    const redis = await connect(config);
    try {
      await tryServing(redis, config);
    } catch (error) {
      redis.disconnect();
      throw new Error(`Redis at ${hostOf(config)} refuses what a machine must do (${safeMessage(config, error)}).`);
    }
    return new Machine(config, redis, size, log);
  }

  private constructor(
    private readonly config: Protocol.ClusterConfig,
    private readonly redis: Redis,
    size: number,
    private readonly log: (line: string) => void,
  ) {
    const { FORKOFF_SECRET: _, FORKOFF_URL: __, ...env } = process.env;
    this.relays = new Relays(size, launchOf({ env }));
    this.sizes = new Sizes(config);
    // Items run in the children, so this process is always free to renew its locks: a long item is no stall.
    this.worker = new (peers().bullmq.Worker)(Protocol.nameOf(config), (job) => this.process(job), {
      connection: redis,
      skipVersionCheck: true,
      prefix: Protocol.PREFIX,
      concurrency: size,
      lockDuration: Protocol.LOCK_MS,
      stalledInterval: Protocol.LOCK_MS / 2,
      maxStalledCount: 10,
      removeOnComplete: { count: 0 },
      removeOnFail: { count: 0 },
    });
    this.worker.on('error', (error) => {
      this.complain(`Redis: ${safeMessage(config, error)}`);
      void this.rest();
    });
    this.beat = timers.setInterval(() => this.tidy().catch(noop), Protocol.BEAT_MS);
    this.tidy().catch(noop);
  }

  /** BullMQ would send a command that Redis has refused again at once, without end. */
  private async rest(): Promise<void> {
    if (this.worker.isPaused()) return;
    await this.worker.pause(true);
    await sleep(Protocol.BEAT_MS);
    if (!this.isStopping) await this.worker.resume();
  }

  /** A machine of the caller's own release may yet take the batch. After the last try, the caller is told why none did. */
  private async turnAway({ attemptsMade, opts }: Job, call: string, order: Frame, version: number): Promise<void> {
    const error = 'the machines run a later release of forkoff than the caller. Install the same one on both';
    this.complain(`Refusing jobs: ${error}.`);
    if (attemptsMade + 1 < (opts.attempts ?? 0)) throw new Error('another release');
    const ending = { exitCode: null, signal: null, neverStarted: true, error };
    await this.answer(call, order, undefined, { frames: [], ending }, undefined, version);
  }

  private async process(job: Job<Protocol.BatchData>): Promise<void> {
    const call = String(job.data?.call);
    const signed = Buffer.from(String(job.data?.frame), 'base64');
    const bytes = Protocol.verify(this.config, [call, 'batch'], signed);
    for (const version of bytes ? [] : EARLIER) {
      const earlier = Protocol.verify({ ...this.config, version }, [call, 'batch'], signed);
      if (earlier) return this.turnAway(job, call, fromBytes(earlier)[0], version);
    }
    if (!bytes) throw this.refusal(call);
    const [order] = fromBytes(bytes);
    const key = `${call} ${order.job}`;
    const parts = await this.fetchPlan(key, call, order);
    if (!parts) return;

    // The call before this one may have ended since the last look.
    if (!this.relays.idleFor(key)) await this.dropFinished();
    let ran: [pid: number | undefined, relayed: Relayed | undefined];
    do ran = await this.run(call, key, parts, order, () => this.fetchPlan(key, call, order));
    while (!ran[1] && !this.isKilled);
    // With no answer, the lock runs out and another machine takes the batch.
    if (this.isKilled) await new Promise(noop);
    await this.answer(call, order, ran[0], ran[1] as Relayed);
  }

  private async run(
    call: string,
    key: string,
    parts: Frame[],
    order: Frame,
    fetchPlan: () => Promise<Frame[] | undefined>,
  ): Promise<[number | undefined, Relayed | undefined]> {
    const relay = this.relays.take(key, parts);
    let isOver = false;
    const watch = async (): Promise<void> => {
      const latest = await fetchPlan();
      if (isOver) return;
      // A captured promise that has settled adds a part.
      if (latest) relay.load(latest);
      else relay.kill();
    };
    const watcher = timers.setInterval(() => watch().catch(noop), Protocol.BEAT_MS / 4);
    // An answer may need a class that has been added to the plan for it.
    const answers = new Answers(this.redis, this.config, call, (frame) => {
      const deliver = (): void => relay.answer(frame);
      watch().then(deliver, deliver);
    });
    let [sending, sent] = [Promise.resolve(), 0];
    const relayed = await relay.run(parts, order, (frames) => {
      const last = Object.assign(frames.at(-1) as Frame, { ms: answers.mark });
      answers.expect(last);
      sending = sending.then(() => this.answer(call, order, relay.pid, { frames }, [answers.mark, ++sent]));
    });
    isOver = true;
    answers.isOver = true;
    await sending;
    timers.clearTimeout(watcher);
    return [relay.pid, relayed];
  }

  /** The items have run, so no failure here may bring the batch round again. */
  private async answer(
    call: string,
    { batch }: Frame,
    pid: number | undefined,
    relayed: Relayed,
    part?: Protocol.ReplyEnd['part'],
    version = Protocol.VERSION,
  ): Promise<void> {
    const { plan, replies } = Protocol.keysOf(this.config, call);
    const replyOf = (frames: Frame[], more: Partial<Protocol.ReplyEnd>): Buffer => {
      const end = jsonPacket({ pid, projectRoot: this.projectRoot, part, ...more });
      const type = part ? Protocol.REPLY_PART : Protocol.REPLY_END;
      return Protocol.sign(
        { ...this.config, version },
        [call, 'reply'],
        toBytes([...frames, frameOf(type, { batch }, end)]),
      );
    };
    const add = (reply: Buffer): Promise<unknown> =>
      this.redis.eval(ADD_REPLY, 2, plan, replies, reply, Protocol.CALL_TTL_MS);
    const whole = replyOf(relayed.frames, { ending: relayed.ending });
    const bytes = whole.length;
    // If Redis is away for now, the main connection waits for it.
    const tooLarge = bytes > Protocol.MOST_MESSAGE_BYTES ? { bytes } : await this.sizes.refusal(bytes).catch(noop);
    try {
      await add(tooLarge ? replyOf([], { tooLarge }) : whole);
    } catch (error) {
      const unstored = safeMessage(this.config, error);
      this.complain(`Redis did not store a result: ${unstored}`);
      // Redis counts the refused bytes against its memory for some seconds more.
      const tell = (): Promise<boolean> =>
        add(replyOf([], { unstored })).then(
          () => true,
          () => false,
        );
      for (let tries = 0; tries < MOST_TELLS && !(await tell()); tries++) await sleep(Protocol.BEAT_MS);
    }
  }

  private complain(line: string): void {
    const last = cached(this.logged, line, () => Number.NEGATIVE_INFINITY);
    if (now() - last < QUIET_MS) return;
    this.logged.set(line, now());
    this.log(line);
  }

  private refusal(call: string): Error {
    this.complain(
      'Refusing jobs whose signature is wrong. Their caller has another secret, or they were tampered with.',
    );
    this.redis.eval(MARK, 1, Protocol.keysOf(this.config, call).plan, Protocol.field.refused).catch(noop);
    return new Error('wrong signature');
  }

  /** The parts of the batch's plan so far, or `undefined` if the batch is no longer wanted. */
  private fetchPlan(key: string, call: string, { job, batch }: Frame): Promise<Frame[] | undefined> {
    const known = upsert(this.known, key, () => ({ call, job, parts: [], fetching: Promise.resolve() }));
    const fetch = async (): Promise<Frame[] | undefined> => {
      for (;;) {
        const name = Protocol.field.part(job, known.parts.length);
        const fields = ['alive', Protocol.field.cancelled(batch), name];
        const [alive, cancelled, signed] = await this.redis.hmgetBuffer(
          Protocol.keysOf(this.config, call).plan,
          ...fields,
        );
        if (!alive || cancelled || (!signed && known.parts.length < 2)) return undefined;
        if (!signed) return known.parts;
        const bytes = Protocol.verify(this.config, [call, name], signed);
        if (!bytes) throw this.refusal(call);
        known.parts.push(...fromBytes(bytes));
      }
    };
    const fetching = known.fetching.then(fetch, fetch);
    known.fetching = fetching;
    return fetching;
  }

  /** Says that a worker is here, and has the children forget the calls that are over. */
  private async tidy(): Promise<void> {
    if (this.redis.status !== 'ready') return;
    await showPresence(this.redis, this.config);
    await this.dropFinished();
    if (!this.isStopping) this.relays.balance();
  }

  private async dropFinished(): Promise<void> {
    for (const [key, { call, job }] of [...this.known]) {
      const [alive, dropped] = await this.redis.hmget(
        Protocol.keysOf(this.config, call).plan,
        'alive',
        Protocol.field.dropped(job),
      );
      if ((!alive || dropped) && this.relays.drop(key)) this.known.delete(key);
    }
  }

  /** Finishes the batches that it has; or, with `atOnce`, leaves them to other machines. */
  async stop(atOnce: boolean): Promise<void> {
    timers.clearTimeout(this.beat);
    this.isStopping = true;
    this.isKilled ||= atOnce;
    if (atOnce) for (const relay of this.relays.all) relay.kill();
    else await this.worker.close();
    for (const relay of this.relays.all) relay.end();
  }
}
