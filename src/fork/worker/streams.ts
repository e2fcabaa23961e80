// The streams that a worker has from the caller. What an item writes to one either arrives once, or the user is told.

import type { Duplex } from 'node:stream';
import { sleep } from '../../common/clock';
import { hasFileRequests } from '../../common/file-requests';
import { builtin } from '../../common/lazy';
import type { AnyFunction, Bag } from '../../common/values';
import { isInLoaderHook } from '../loader-thread';
import type { CallersThings } from './callers-things';

type Stream = Duplex & { _handle?: unknown; fd?: unknown; _writableState?: { constructed?: boolean } };

/** A stream that waits for no file has this many turns to get on. */
const IDLE_TURNS = 20;

const DROPPED = Symbol('dropped');

const nameOf = (stream: object): string => `a stream (${stream.constructor?.name || 'with no name'})`;

export class CallersStreams {
  /** The emitters that have been made in this worker. Every stream and agent is one. */
  readonly own = new WeakSet<object>([process.stdout, process.stderr]);
  /** Those of the caller's that items have written to, with how much each had ready to be read before. */
  private readonly written = new Map<Stream, number>();

  constructor(private readonly things: CallersThings) {}

  guard(): void {
    const { own } = this;
    const { Duplex, Readable, Writable } = builtin('stream');
    const before = (holder: object, key: string, look: (self: Stream) => unknown): void => {
      const original = (holder as Bag)[key] as AnyFunction;
      (holder as Bag)[key] = function (this: Stream, ...args: unknown[]): unknown {
        return (!own.has(this) && look(this) === DROPPED) || original.apply(this, args);
      };
    };
    before(builtin('events'), 'init', (emitter) => own.add(emitter));
    for (const { prototype } of [Writable, Duplex])
      for (const key of ['write', 'end']) before(prototype, key, (stream) => this.beforeWrite(stream));
    before(Readable.prototype, 'read', (stream) => {
      if (stream._handle || stream.fd === 0)
        this.things.refuse(`read from ${stream.fd === 0 ? 'stdin, a stream' : nameOf(stream)}`);
    });
  }

  private beforeWrite(stream: Stream): unknown {
    if (this.written.has(stream)) return;
    // A loader tells the program that has started the caller which files to watch. That is none of the item's doing.
    if (stream._handle && isInLoaderHook()) return DROPPED;
    // A socket, or a compressor, whose bytes make sense only in one line.
    if (stream._handle) this.things.refuse(`wrote to ${nameOf(stream)}`);
    this.things.checkDescriptor(stream.fd, true);
    if (stream.writableLength > 0 || stream.writableCorked || stream._writableState?.constructed === false)
      this.things.refuse(`wrote to ${nameOf(stream)} that was busy at the call, and`);
    this.written.set(stream, stream.readableLength ?? 0);
  }

  private get unflushed(): Stream[] {
    return [...this.written].flatMap(([stream, ready]) =>
      stream.writableLength > 0 || stream.readableLength > ready ? stream : [],
    );
  }

  /** Gives a promise if something that items wrote is still on its way. */
  flushed(): Promise<void> | undefined {
    return this.written.size > 0 && this.unflushed.length > 0 ? this.flush() : undefined;
  }

  private async flush(): Promise<void> {
    const left = (): number =>
      this.unflushed.reduce((sum, stream) => sum + stream.writableLength + (stream.readableLength ?? 0), 0);
    for (let [turns, last] = [0, 0]; turns < IDLE_TURNS && this.unflushed.length > 0; last = left()) {
      await sleep(1);
      turns = hasFileRequests() || left() !== last ? 0 : turns + 1;
    }
    for (const stream of this.unflushed) {
      this.things.warn(
        `fn wrote to ${nameOf(stream)} that belongs to the caller, and that does not pass it on in a forked worker.`,
      );
      this.written.delete(stream);
      this.own.add(stream);
    }
  }
}
