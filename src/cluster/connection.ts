// Connections to Redis. No message from here holds the URL's password.

import type { Redis } from 'ioredis';
import { type Timer, timers } from '../common/clock';
import { optionError, WorkerStartError } from '../common/errors';
import { builtin } from '../common/lazy';
import { messageOf, noop } from '../common/values';
import { peers } from './peers';
import { BEAT_MS, type ClusterConfig, keyOf } from './protocol';

const CONNECT_MS = 4000;
/** A connection on which nothing has moved for this many beats, while an answer is due, is made anew. */
const MOST_SILENT = 5;
/** What a server says that is no longer the primary, or not yet. Its address leads to the right one soon. */
const NOT_PRIMARY = /\b(READONLY|UNBLOCKED|MASTERDOWN|LOADING)\b/;
/** Tells ioredis to connect again, and send the command once more. */
const RESEND = 2;

function databaseOf(url: string): string {
  const { pathname, searchParams } = new URL(url);
  return pathname.replace(/^\/|\/$/g, '') || (searchParams.get('db') ?? '');
}

export function checkConfig({
  url,
  secret,
  queue = 'default',
  tls,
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
  if (tls !== undefined && (typeof tls !== 'object' || tls === null))
    throw optionError('`tls` must be an object of options for tls.connect, such as { ca, cert, key }.');
  if (tls && !url.startsWith('rediss:')) throw optionError('Options for TLS need a `url` that starts with rediss://.');
  return { url, secret, queue, tls };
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

/** Node sends no server name by itself, and a managed Redis finds its tenant by that. */
function tlsOf({ url, tls }: ClusterConfig): Pick<ClusterConfig, 'tls'> {
  const { protocol, hostname } = new URL(url);
  const isAddress = builtin('net').isIP(hostname.replace(/^\[|\]$/g, '')) !== 0;
  return protocol === 'rediss:' ? { tls: { ...(!isAddress && { servername: hostname }), ...tls } } : {};
}

/** A NAT or a load balancer may forget a connection, and tell neither end. Beats are counted: a blocked caller misses them. */
function dropWhenSilent(redis: Redis): Redis {
  let [silent, moved] = [0, 0];
  const timer = timers.setInterval(() => {
    const { bytesRead = 0, writableLength = 0 } = redis.stream ?? {};
    const isDue = redis.commandQueue.length > 0 && writableLength === 0;
    silent = isDue && bytesRead === moved ? silent + 1 : 0;
    moved = bytesRead;
    if (silent % MOST_SILENT === MOST_SILENT - 1) redis.stream.destroy();
  }, BEAT_MS);
  timer.unref();
  return redis.once('end', () => timers.clearTimeout(timer));
}

/** A write with two keys, which shows a replica and cluster mode, and is allowed even at `maxmemory`. */
async function tryWriting(redis: Redis, config: ClusterConfig): Promise<void> {
  try {
    await redis.del(keyOf(config, 'probe'), keyOf(config, 'other-probe'));
  } catch (error) {
    if (config.needsTag || !/^(CROSSSLOT|MOVED)/.test(messageOf(error))) throw error;
    config.needsTag = true;
    await tryWriting(redis, config);
  }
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
    // It asks INFO, which is among the @dangerous commands.
    enableReadyCheck: false,
    reconnectOnError: (error) => (reconnects && NOT_PRIMARY.test(error.message) ? RESEND : false),
    ...tlsOf(config),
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
    trouble = 'takes no writes (%). Give the address of its primary, and a user who may write the keys forkoff:*.';
    await tryWriting(redis, config);
  };
  let timer: Timer | undefined;
  try {
    const silence = new Promise((_, reject) => {
      timer = timers.setTimeout(() => reject(new Error('no answer')), CONNECT_MS);
    });
    await Promise.race([greet(), silence]);
    reconnects = !isFragile;
    return isFragile ? redis : dropWhenSilent(redis);
  } catch (error) {
    redis.disconnect();
    if (/^MOVED/.test(messageOf(error)))
      trouble =
        'is in cluster mode with several endpoints (%), which forkoff cannot use. Use one with a single endpoint.';
    throw new WorkerStartError(
      `Redis at ${hostOf(config)} ${trouble.replace('%', () => safeMessage(config, failure ?? error))}`,
    );
  } finally {
    timers.clearTimeout(timer);
  }
}

export function duplicate(redis: Redis): Redis {
  return dropWhenSilent(redis.duplicate({ lazyConnect: false }).on('error', noop));
}

/** Says so if Redis has evicted keys, or may have and will not tell. */
export async function evictionHint(redis: Redis): Promise<string> {
  const evicted = await redis.info('stats').then((text) => /^evicted_keys:(\d+)/m.exec(text)?.[1], noop);
  if (evicted === '0') return '';
  return ` Redis ${evicted ? `has evicted ${evicted}` : 'may have evicted'} keys to stay below its maxmemory: set maxmemory-policy to noeviction, or give it more memory.`;
}
