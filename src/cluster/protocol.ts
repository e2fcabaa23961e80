// What the caller and the workers keep in Redis, and how it is signed.
import type { ConnectionOptions } from 'node:tls';
import { builtin } from '../common/lazy';
import type { Frame } from '../wire/frame';

export interface ClusterConfig {
  url: string;
  secret: string;
  queue: string;
  tls?: ConnectionOptions;
  /** Set once Redis has shown that it is in cluster mode, where a command's keys must share a hash tag. */
  needsTag?: boolean;
}

/** Goes up when the machines of an earlier release could misread a plan. 0.1 and 0.2 have 1, and 0.3 has 2. */
export const VERSION = 3;

export const PREFIX = 'forkoff';
/** A call's keys outlive its last sign of life by this long. */
export const CALL_TTL_MS = 30_000;
/** How often the caller renews its keys, and a worker looks whether its batch is still wanted. */
export const BEAT_MS = 1000;
/** A batch whose worker has not renewed its lock for this long goes to another. */
export const LOCK_MS = 5000;
/** Redis takes no string past 512 MiB, and a job's data is JSON. */
export const MOST_MESSAGE_BYTES = 256 * 2 ** 20;

const MAC_BYTES = 32;

/** A job's data. `frame` is the signed `RUN` frame, in base64. */
export interface BatchData {
  call: string;
  frame: string;
}

/** The queue's name in Redis. */
export function nameOf({ queue, needsTag }: ClusterConfig): string {
  return needsTag ? `{${queue}}` : queue;
}

export function keyOf(config: ClusterConfig, name: string): string {
  return `${PREFIX}:${nameOf(config)}:${name}`;
}

export function keysOf(config: ClusterConfig, call: string): { plan: string; replies: string } {
  return { plan: keyOf(config, `call:${call}:plan`), replies: keyOf(config, `call:${call}:replies`) };
}

/** It holds the `VERSION` of the machine that was last seen. */
export function presenceKey(config: ClusterConfig): string {
  return keyOf(config, 'presence');
}

/** The fields of a call's plan hash. Part 0 of a job is its settings; the rest are its segments. */
export const field = {
  part: (job: number, part: number): string => `${job}:${part}`,
  cancelled: (batch: number): string => `cancelled:${batch}`,
  /** Set, unsigned, by a machine that has another secret. */
  refused: 'refused',
  answer: ({ job, batch, ms }: Frame): string => `answer:${job}:${batch}:${ms}`,
  dropped: (job: number): string => `dropped:${job}`,
};

export type Signer = ClusterConfig & { version?: number };

function mac({ secret, queue, version = VERSION }: Signer, place: string[], bytes: Uint8Array): Buffer {
  return builtin('crypto')
    .createHmac('sha256', secret)
    .update(`${JSON.stringify([version, queue, ...place])}\n`)
    .update(bytes)
    .digest();
}

/** `place` names the call and the message's role in it, so that a message cannot be moved to another. */
export function sign(config: Signer, place: string[], bytes: Uint8Array): Buffer {
  return Buffer.concat([mac(config, place, bytes), bytes]);
}

/** The message's content, or `undefined` if its signature is wrong. */
export function verify(config: Signer, place: string[], signed: Buffer | null | undefined): Buffer | undefined {
  if (!signed || signed.length < MAC_BYTES) return undefined;
  const bytes = signed.subarray(MAC_BYTES);
  return builtin('crypto').timingSafeEqual(signed.subarray(0, MAC_BYTES), mac(config, place, bytes))
    ? bytes
    : undefined;
}

/** The last frame of a reply says who ran the batch, and how the child ended if it did. */
export const REPLY_END = 200;
/** In its place, for frames that are sent while the batch still runs. */
export const REPLY_PART = 201;

export interface ReplyEnd {
  pid: number | undefined;
  projectRoot: string;
  /** Of a `REPLY_PART`: which run of the batch sent it, and its number in that run. A driver may send one again. */
  part?: [run: number, number: number];
  /** One of these is set in place of results that Redis could not hold. */
  tooLarge?: { bytes: number; host?: string };
  unstored?: string;
  ending?: {
    exitCode: number | null;
    signal: NodeJS.Signals | null;
    timedOut?: boolean;
    neverStarted?: boolean;
    error?: string;
  };
}
