// One child of `forkoff worker`. Frames pass through unopened: only the child decodes a plan or an item.

import type { Launch } from '../backends/launch';
import { ProcessTransport } from '../backends/process';
import type { Ending } from '../backends/types';
import { type Timer, timers } from '../common/clock';
import { messageOf } from '../common/values';
import * as Wire from '../wire/frame';
import type { Settings } from '../wire/settings';
import type { ReplyEnd } from './protocol';

interface Loaded {
  /** The job's number in this child. Those of different callers could collide. */
  id: number;
  parts: number;
  timeout: number | undefined;
  isReady: boolean;
}

export interface Relayed {
  frames: Wire.Frame[];
  ending?: ReplyEnd['ending'];
}

interface Current extends Relayed {
  order: Wire.Frame;
  loaded: Loaded;
  timer?: Timer;
  timedOut?: boolean;
  resolve(relayed: Relayed): void;
}

export class Relay {
  /** By call and job. */
  readonly jobs = new Map<string, Loaded>();
  private transport: ProcessTransport | undefined;
  private current: Current | undefined;
  private lastId = 0;

  constructor(
    private readonly id: number,
    private readonly launch: Launch,
  ) {}

  get pid(): number | undefined {
    return this.transport?.pid;
  }

  start(): ProcessTransport {
    this.transport ??= new ProcessTransport(this.launch, {
      frame: (frame) => this.receive(frame),
      ended: (ending) => this.ended(ending),
    });
    return this.transport;
  }

  /** Sends the parts of a job's plan that the child lacks. */
  load(key: string, parts: Wire.Frame[]): Loaded {
    const loaded = this.jobs.get(key) ?? {
      id: ++this.lastId,
      parts: 0,
      timeout: Wire.jsonOf<Settings>(parts[0]).timeout,
      isReady: false,
    };
    this.jobs.set(key, loaded);
    const fresh = parts
      .slice(loaded.parts)
      .map((frame) => ({ ...frame, job: loaded.id, index: frame.type === Wire.JOB ? this.id : frame.index }));
    loaded.parts = parts.length;
    if (fresh.length > 0) this.start().send(fresh);
    return loaded;
  }

  run(key: string, parts: Wire.Frame[], order: Wire.Frame): Promise<Relayed> {
    const loaded = this.load(key, parts);
    return new Promise((resolve) => {
      // The caller's worker may be new though this child is not, and must hear that the job is ready.
      this.current = {
        order,
        loaded,
        resolve,
        frames: loaded.isReady ? [Wire.frameOf(Wire.READY, { job: order.job })] : [],
      };
      this.start().send([{ ...order, job: loaded.id }]);
    });
  }

  drop(key: string): void {
    const loaded = this.jobs.get(key);
    if (!loaded || loaded === this.current?.loaded) return;
    this.jobs.delete(key);
    this.transport?.send([Wire.frameOf(Wire.DROP, { job: loaded.id })]);
  }

  kill(): void {
    this.transport?.kill();
  }

  end(): void {
    for (const key of this.jobs.keys()) this.drop(key);
    this.transport?.end();
  }

  private receive(frame: Wire.Frame): void {
    const { current } = this;
    if (!current || (frame.job !== current.loaded.id && frame.type !== Wire.DYING)) return;
    const { loaded, order } = current;
    current.frames.push({ ...frame, job: order.job });
    loaded.isReady ||= frame.type === Wire.READY;
    const isResult = frame.type === Wire.VALUES || frame.type === Wire.FAILURE;
    if (frame.type === Wire.BROKEN || (isResult && frame.flags & Wire.FINAL)) {
      this.finish();
      // The next batch of the job must be told again, so it loads the job again.
      if (frame.type === Wire.BROKEN) for (const [key, each] of this.jobs) if (each === loaded) this.drop(key);
    } else if (loaded.timeout !== undefined && (isResult || frame.type === Wire.STARTED)) {
      timers.clearTimeout(current.timer);
      current.timer = timers.setTimeout(() => {
        current.timedOut = true;
        this.kill();
      }, loaded.timeout);
    }
  }

  private ended({ exitCode, signal, neverStarted, error }: Ending): void {
    this.transport = undefined;
    this.jobs.clear();
    this.finish({
      exitCode,
      signal,
      neverStarted,
      timedOut: this.current?.timedOut,
      error: error ? messageOf(error) : undefined,
    });
  }

  private finish(ending?: Relayed['ending']): void {
    const { current } = this;
    // A child that is being killed must be gone before it is given the next batch.
    if (!current || (current.timedOut && !ending)) return;
    this.current = undefined;
    timers.clearTimeout(current.timer);
    current.resolve({ frames: current.frames, ending });
  }
}
