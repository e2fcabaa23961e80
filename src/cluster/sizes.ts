// Redis answers a command that is past one of its size limits by closing the connection. The driver then sends it
// again, without end. So a message that is larger than any before it is first tried on a connection of its own.
import { LimitError } from '../common/errors';
import { connect, hostOf } from './connection';
import { type ClusterConfig, keyOf, MOST_MESSAGE_BYTES } from './protocol';

/** No setting makes Redis refuse less than 1 MiB. */
const ALWAYS_TAKEN = 1_000_000;
/** For the rest of the command. */
const MARGIN = 1024;
/** A connection may also drop by chance. */
const TRIES = 2;

export interface TooLarge {
  bytes: number;
  /** Absent if it is forkoff's own limit that is passed. */
  host?: string;
}

export function tooLargeError({ bytes, host }: TooLarge): LimitError {
  const what = `A closure, batch or result of ${(bytes / 2 ** 20).toFixed(1)} MiB is`;
  const message = host
    ? `${what} too large for Redis at ${host}. Raise its proto-max-bulk-len and client-query-buffer-limit, or pass a path or a URL instead.`
    : `${what} larger than the limit of 256 MiB on a cluster. Pass a path or a URL instead.`;
  return new LimitError(message, 'size', host ? bytes - 1 : MOST_MESSAGE_BYTES);
}

export class Sizes {
  private taken = ALWAYS_TAKEN;

  constructor(private readonly config: ClusterConfig) {}

  /** Gives nothing if Redis takes a message of this size. Rejects if it cannot be reached. */
  async refusal(bytes: number): Promise<TooLarge | undefined> {
    for (let tries = 0; bytes > this.taken; tries++) {
      if (tries === TRIES) return { bytes, host: hostOf(this.config) };
      const redis = await connect(this.config, true);
      // A silent Redis is for the caller's beat to notice, and must not then keep the process alive.
      redis.stream.unref();
      try {
        await redis.hexists(keyOf(this.config, 'probe'), Buffer.alloc(bytes + MARGIN));
        this.taken = Math.max(this.taken, bytes);
      } catch {
        // It is tried again, or refused above.
      } finally {
        redis.disconnect();
      }
    }
    return undefined;
  }
}
