// On a machine: takes one batch's calls of `inCaller` functions to the caller, and brings the answers back.

import type { Redis } from 'ioredis';
import { sleep } from '../common/clock';
import { type Frame, fromBytes } from '../wire/frame';
import * as Protocol from './protocol';

const [FIRST_WAIT_MS, LONGEST_WAIT_MS] = [1, 50];
const MOST_ASKED = 500;

export class Answers {
  /** A batch may be running on two machines, and each must get its own answers. */
  readonly mark = Math.random();
  isOver = false;
  private readonly awaited = new Set<string>();

  constructor(
    private readonly redis: Redis,
    private readonly config: Protocol.ClusterConfig,
    private readonly call: string,
    private readonly deliver: (answer: Frame) => void,
  ) {}

  expect(call: Frame): void {
    if (this.awaited.add(Protocol.field.answer(call)).size === 1) void this.poll();
  }

  /** A blocking read would need a connection for each batch. */
  private async poll(): Promise<void> {
    const { plan } = Protocol.keysOf(this.config, this.call);
    for (let wait = FIRST_WAIT_MS; this.awaited.size > 0 && !this.isOver; wait = Math.min(wait * 2, LONGEST_WAIT_MS)) {
      await sleep(wait);
      const names = [...this.awaited].slice(0, MOST_ASKED);
      const found = await this.redis.hmgetBuffer(plan, ...names).catch(() => []);
      for (const [at, signed] of found.entries()) {
        const bytes = Protocol.verify(this.config, [this.call, names[at]], signed);
        if (!bytes || this.isOver) continue;
        this.awaited.delete(names[at]);
        this.redis.hdel(plan, names[at]).catch(() => 0);
        this.deliver(fromBytes(bytes)[0]);
        wait = FIRST_WAIT_MS / 2;
      }
    }
  }
}
