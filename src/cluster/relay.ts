// One child of `forkoff worker`, which serves one call at a time. Frames pass through unopened: only the child decodes
// a plan or an item.

import { ProcessTransport, spawnWorker } from '../backends/process';
import type { Ending } from '../backends/types';
import { AwakeClock } from '../common/awake-clock';
import type { Launch } from '../common/launch';
import { messageOf } from '../common/values';
import * as Wire from '../wire/frame';
import type { Settings } from '../wire/settings';
import type { ReplyEnd } from './protocol';

/** A child that has its job, and starts no batch for this long, is blocked by work that an earlier item left. */
const BLOCKED_MS = 1000;

interface Loaded {
  /** Its call and job. */
  key: string;
  /** The job's number in this child. Those of different callers could collide. */
  id: number;
  workerId: number;
  parts: number;
  settings: Settings;
  isReady: boolean;
}

export interface Relayed {
  frames: Wire.Frame[];
  ending?: ReplyEnd['ending'];
}

interface Current extends Relayed {
  order: Wire.Frame;
  stopTimer?(): void;
  killedFor?: 'timeout' | 'block';
  onCall(frames: Wire.Frame[]): void;
  resolve(relayed: Relayed | undefined): void;
}

export class Relay {
  private readonly clock = new AwakeClock();
  loaded: Loaded | undefined;
  /** `closing`: it runs its last teardown, and then ends. */
  state: 'open' | 'dirty' | 'closing' = 'open';
  private readonly transport: ProcessTransport;
  private current: Current | undefined;
  private lastId = 0;

  constructor(launch: Launch, onEnded: () => void) {
    this.transport = new ProcessTransport(() => spawnWorker(launch), {
      frame: (frame) => this.receive(frame),
      ended: (ending) => {
        onEnded();
        this.ended(ending);
      },
    });
  }

  get pid(): number | undefined {
    return this.transport.pid;
  }

  get isIdle(): boolean {
    return this.current === undefined && this.state !== 'closing';
  }

  bind(key: string, workerId: number, [job]: Wire.Frame[]): void {
    this.loaded = { key, workerId, id: ++this.lastId, parts: 0, settings: Wire.jsonOf(job), isReady: false };
  }

  /** Sends the parts of its job's plan that the child lacks. */
  load(parts: Wire.Frame[]): void {
    const loaded = this.loaded as Loaded;
    const fresh = parts
      .slice(loaded.parts)
      .map((frame) => ({ ...frame, job: loaded.id, index: frame.type === Wire.JOB ? loaded.workerId : frame.index }));
    loaded.parts = parts.length;
    if (fresh.length > 0) this.transport.send(fresh);
  }

  /**
   * Gives nothing if this child was unfit, and the batch never started. `onCall` takes the frames so far, each time that
   * the last is a call of an `inCaller` function.
   */
  run(parts: Wire.Frame[], order: Wire.Frame, onCall: Current['onCall']): Promise<Relayed | undefined> {
    const { id, isReady, settings } = this.loaded as Loaded;
    this.load(parts);
    return new Promise((resolve) => {
      // The caller's worker may be new though this child is not, and must hear that the job is ready.
      this.current = { order, onCall, resolve, frames: isReady ? [Wire.frameOf(Wire.READY, { job: order.job })] : [] };
      if (isReady && settings.timeout !== undefined) this.killAfter(Math.max(settings.timeout, BLOCKED_MS), 'block');
      this.transport.send([{ ...order, job: id }]);
    });
  }

  answer(frame: Wire.Frame): void {
    if (this.loaded) this.transport.send([{ ...frame, job: this.loaded.id }]);
  }

  private killAfter(ms: number, reason: Current['killedFor']): void {
    const current = this.current as Current;
    current.stopTimer?.();
    current.stopTimer = this.clock.after(ms, () => {
      current.killedFor = reason;
      this.kill();
    });
  }

  /** Has the child forget its call. It serves another only if a local worker would. */
  drop(): void {
    const { loaded } = this;
    if (!loaded) return;
    this.loaded = undefined;
    if (this.state === 'dirty' || !loaded.settings.reusable) this.state = 'closing';
    this.transport.send([Wire.frameOf(Wire.DROP, { job: loaded.id, count: this.state === 'closing' ? 1 : 0 })]);
  }

  kill(): void {
    this.transport.kill();
  }

  end(): void {
    this.drop();
    this.state = 'closing';
    this.transport.end();
  }

  private receive(frame: Wire.Frame): void {
    const { current, loaded } = this;
    if (frame.type === Wire.DROPPED && this.state === 'closing') this.transport.end();
    // A teardown runs when the caller has gone on.
    if (frame.type === Wire.CALL && !current) this.transport.send([Wire.frameOf(Wire.ANSWER, { ...frame, count: 1 })]);
    if (!current || !loaded || (frame.job !== loaded.id && frame.type !== Wire.DYING)) return;
    if (frame.type !== Wire.LOADING) current.frames.push({ ...frame, job: current.order.job });
    if (frame.type === Wire.CALL && frame.count !== Wire.UNFOLLOW && !current.killedFor)
      current.onCall(current.frames.splice(0));
    loaded.isReady ||= frame.type === Wire.READY;
    if (frame.type === Wire.BROKEN || frame.flags & Wire.DIRTY) this.state = 'dirty';
    const isResult = frame.type === Wire.VALUES || frame.type === Wire.FAILURE;
    // A child that is being killed must be gone before its batch is answered.
    if (current.killedFor) {
      if (frame.type === Wire.STARTED) current.killedFor = 'timeout';
    } else if (frame.type === Wire.BROKEN || (isResult && frame.flags & Wire.FINAL)) {
      this.finish({ frames: current.frames });
      // The next batch of the job must be told again, so it loads the job again.
      if (frame.type === Wire.BROKEN) this.drop();
    } else if (loaded.settings.timeout !== undefined && (isResult || frame.type === Wire.STARTED))
      this.killAfter(loaded.settings.timeout, 'timeout');
  }

  private ended({ exitCode, signal, neverStarted, error }: Ending): void {
    const { frames = [], killedFor } = this.current ?? {};
    const wasUnfit = killedFor === 'block' || (this.lastId > 1 && !this.loaded?.isReady);
    const ending = {
      exitCode,
      signal,
      neverStarted,
      timedOut: killedFor === 'timeout',
      error: error ? messageOf(error) : undefined,
    };
    this.state = 'closing';
    this.finish(wasUnfit ? undefined : { frames, ending });
  }

  private finish(relayed: Relayed | undefined): void {
    const { current } = this;
    this.current = undefined;
    current?.stopTimer?.();
    current?.resolve(relayed);
  }
}
