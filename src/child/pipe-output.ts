// A pipe takes a long write in pieces, between which another worker's may land. So where stdout or stderr is a pipe,
// the caller does the writing.

import { beforeSpawn } from '../common/hooks/bindings';
import { builtin, once } from '../common/lazy';
import { frameOf, PRINT } from '../wire/frame';
import type { Link } from './link';

/** How far a worker may get ahead of the pipe's reader. */
const MOST_UNWRITTEN = 1024 * 1024;
/** Taken at the start: a plan may bring a stub for it. */
const { fstatSync } = builtin('fs');

export class PipeOutput {
  private readonly isPipe: (boolean | undefined)[] = [];
  private unwritten = 0;
  private lastDescriptor = 1;
  /** A program writes to the pipe itself, and must not overtake what was printed before it started. */
  private readonly watchSpawns = once(() => beforeSpawn(() => this.catchUp()));

  constructor(private readonly link: Link) {}

  /** Gives false if the descriptor is no pipe, or the caller is gone. A write of nothing waits for all before it. */
  write(descriptor: number, body: Uint8Array): boolean {
    this.isPipe[descriptor] ??= [fstatSync(descriptor)].some((stats) => stats.isFIFO() || stats.isSocket());
    if (!this.isPipe[descriptor]) return false;
    this.watchSpawns();
    this.lastDescriptor = descriptor;
    if (body.length > 0 && !this.link.send(frameOf(PRINT, { count: descriptor }, { body, blobs: [] }))) return false;
    this.unwritten += body.length;
    if (body.length === 0 || this.unwritten > MOST_UNWRITTEN) this.catchUp();
    return true;
  }

  /** Blocks until the caller has written all that it was sent. */
  catchUp(): void {
    if (this.unwritten === 0) return;
    this.unwritten = 0;
    this.link.ask?.(frameOf(PRINT, { count: this.lastDescriptor }));
  }
}
