// Node's own classes whose state can be read out and put back. Every other one is refused.

import type { KeyObject, X509Certificate } from 'node:crypto';
import type { Dirent } from 'node:fs';
import { builtin } from '../../common/lazy';
import { type Bag, ownValue } from '../../common/values';
import { Bytes, type Kind } from './kinds';

const READ_BLOB = `
  const { blob, done, port } = require('node:worker_threads').workerData;
  blob.arrayBuffer().then((bytes) => port.postMessage(bytes, [bytes]))
    .finally(() => { Atomics.store(done, 0, 1); Atomics.notify(done, 0); });`;

/** A Blob can only be read asynchronously, and a snapshot is taken at once, so a thread reads it while this one waits. */
function bytesOf(blob: Blob): Bytes {
  const { MessageChannel, Worker, receiveMessageOnPort } = builtin('worker_threads');
  const { port1, port2: port } = new MessageChannel();
  const done = new Int32Array(new SharedArrayBuffer(4));
  const workerData = { blob: blob.slice(), done, port };
  new Worker(READ_BLOB, { eval: true, execArgv: [], workerData, transferList: [port] }).unref();
  Atomics.wait(done, 0, 0, 30_000);
  const reply = receiveMessageOnPort(port1);
  port1.close();
  if (!reply) throw new Error('its bytes could not be read');
  return new Bytes(new Uint8Array(reply.message));
}

function keyHead(key: KeyObject): unknown[] {
  if (key.type === 'secret') return [key.type, key.export()];
  return [key.type, key.export({ format: 'pem', type: key.type === 'public' ? 'spki' : 'pkcs8' })];
}

function makeKey(type: string, data: Buffer): KeyObject {
  const { createPrivateKey, createPublicKey, createSecretKey } = builtin('crypto');
  return type === 'secret' ? createSecretKey(data) : type === 'public' ? createPublicKey(data) : createPrivateKey(data);
}

function kind<T>(name: string, head: (value: T) => unknown[], make: Kind['make'], classes = name): Kind {
  const pattern = new RegExp(`^_?(${classes})$`);
  const is = (_: unknown, base: object): boolean => pattern.test(String((base.constructor as { name?: string }).name));
  return { name, is, head, make, internalKeys: true };
}

const TRACING_EVENTS = ['start', 'end', 'asyncStart', 'asyncEnd', 'error'];

type DirentMaker = new (name: string, type: unknown, path: string) => Dirent;

/** Asked before the language's kinds: a DOMException is also an error. */
export const nodeKinds = (): Kind[] => [
  kind<URL>(
    'URL',
    (url) => [url.href],
    (href) => new URL(href),
  ),
  kind<URLSearchParams>(
    'URLSearchParams',
    (params) => [String(params)],
    (query) => new URLSearchParams(query),
  ),
  kind<DOMException>(
    'DOMException',
    (error) => [error.message, error.name],
    (message, name) => new DOMException(message, name),
  ),
  kind<Headers>(
    'Headers',
    (headers) => [[...headers]],
    (entries) => new Headers(entries),
  ),
  kind(
    'TextEncoder',
    () => [],
    () => new TextEncoder(),
  ),
  kind<InstanceType<typeof TextDecoder>>(
    'TextDecoder',
    ({ encoding, fatal, ignoreBOM }) => [encoding, { fatal, ignoreBOM }],
    (encoding, options) => new TextDecoder(encoding, options),
  ),
  kind<Blob>(
    'Blob',
    (blob) => [bytesOf(blob), blob.type],
    (bytes, type) => new Blob([bytes], { type }),
  ),
  kind<File>(
    'File',
    (file) => [bytesOf(file), file.name, { type: file.type, lastModified: file.lastModified }],
    (bytes, name, options) => new File([bytes], name, options),
  ),
  kind('KeyObject', keyHead, makeKey, '(Secret|Public|Private)KeyObject'),
  kind<X509Certificate>(
    'X509Certificate',
    ({ raw }) => [raw],
    (raw) => new (builtin('crypto').X509Certificate)(raw),
  ),
  {
    ...kind(
      'EventEmitter',
      () => [],
      () => new (builtin('events'))(),
    ),
    isExtended: true,
  },
  // The bare `Stream` is an emitter with a `pipe` method. `Readable` and the others hold more.
  {
    ...kind(
      'Stream',
      () => [],
      () => new (builtin('stream').Stream)(),
    ),
    isExtended: true,
  },
  // There is one channel of each name in a process. Its subscribers stay with the process.
  {
    ...kind<{ name: string | symbol }>(
      'Channel',
      ({ name }) => [name],
      (name) => builtin('diagnostics_channel').channel(name),
      '(Active)?Channel',
    ),
    isShared: true,
  },
  {
    ...kind<object>(
      'TracingChannel',
      (tracing) => [Object.fromEntries(TRACING_EVENTS.map((event) => [event, (tracing as Bag)[event]]))],
      (channels) => builtin('diagnostics_channel').tracingChannel(channels),
    ),
    isShared: true,
  },
  kind(
    'Stats',
    () => [],
    () => Object.create(builtin('fs').Stats.prototype),
  ),
  kind<Dirent>(
    'Dirent',
    (entry) => [entry.name, ownValue(entry, Object.getOwnPropertySymbols(entry)[0]), entry.parentPath],
    (name, type, path) => new (builtin('fs').Dirent as unknown as DirentMaker)(name, type, path),
  ),
];
