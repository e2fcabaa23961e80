// Connections to Redis. No message from here holds the URL's password.

import type { Redis } from 'ioredis';
import { type Timer, timers } from '../common/clock';
import { optionError, WorkerStartError } from '../common/errors';
import { messageOf, noop } from '../common/values';
import { peers } from './peers';
import type { ClusterConfig } from './protocol';

const CONNECT_MS = 4000;

function databaseOf(url: string): string {
  const { pathname, searchParams } = new URL(url);
  return pathname.replace(/^\/|\/$/g, '') || (searchParams.get('db') ?? '');
}

export function checkConfig({
  url,
  secret,
  queue = 'default',
}: Partial<Record<keyof ClusterConfig, unknown>>): ClusterConfig {
  if (typeof url !== 'string' || !URL.canParse(url) || !/^rediss?:\/\//.test(url)) {
    throw optionError(
      'A cluster needs a `url` such as redis://host:6379 (in a password, percent-encode special characters).',
    );
  }
  const database = databaseOf(url);
  if (!/^\d*$/.test(database))
    throw optionError(
      "What follows the host in a cluster's `url` must be a database number, as in redis://host:6379/2.",
    );
  if (typeof secret !== 'string' || secret === '') {
    throw optionError(
      'A cluster needs a `secret`, the same on every machine: jobs hold code. Set FORKOFF_SECRET to a long random string.',
    );
  }
  if (typeof queue !== 'string' || !/^[\w.-]{1,100}$/.test(queue))
    throw optionError('`queue` must be a name of letters, digits, dots and dashes.');
  return { url, secret, queue };
}

export function hostOf({ url }: ClusterConfig): string {
  return new URL(url).host;
}

/** An error's text alone: the driver's errors carry the command that failed, which may be the log-in. */
export function safeMessage({ url, secret }: ClusterConfig, error: unknown): string {
  const { password } = new URL(url);
  const text = messageOf(error) || String((error as { code?: unknown }).code);
  const hidden = [url, password, new URLSearchParams(`p=${password}`).get('p'), secret.length > 3 && secret];
  return hidden.reduce<string>((safe, each) => (each ? safe.replaceAll(each, '***') : safe), text);
}

/**
 * Rejects promptly if Redis cannot be reached. Once connected, it reconnects and resends for as long as it is open,
 * unless `isFragile`.
 */
export async function connect(config: ClusterConfig, isFragile = false): Promise<Redis> {
  let reconnects = false;
  let failure: unknown;
  const redis = new (peers().Redis)(config.url, {
    lazyConnect: true,
    maxRetriesPerRequest: null,
    connectTimeout: CONNECT_MS,
    disconnectTimeout: 100,
    retryStrategy: (tries) => (reconnects ? Math.min(tries * 100, 1000) : null),
  });
  redis.on('error', (error) => {
    failure ??= error;
  });
  const database = Number(databaseOf(config.url));
  let trouble = 'cannot be reached (%). Check the URL, and that it is running.';
  const greet = async (): Promise<void> => {
    await redis.connect();
    await redis.ping();
    // The driver goes on in database 0 when its own SELECT fails.
    trouble = `does not give database ${database} (%). Put another number in the URL.`;
    if (database > 0) await redis.select(database);
  };
  let timer: Timer | undefined;
  try {
    const silence = new Promise((_, reject) => {
      timer = timers.setTimeout(() => reject(new Error('no answer')), CONNECT_MS);
    });
    await Promise.race([greet(), silence]);
    reconnects = !isFragile;
    return redis;
  } catch (error) {
    redis.disconnect();
    throw new WorkerStartError(
      `Redis at ${hostOf(config)} ${trouble.replace('%', () => safeMessage(config, failure ?? error))}`,
    );
  } finally {
    timers.clearTimeout(timer);
  }
}

export function duplicate(redis: Redis): Redis {
  return redis.duplicate({ lazyConnect: false }).on('error', noop);
}
