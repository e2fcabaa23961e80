// Tells the user when an item uses a connection, a file or a stream that is the caller's.

import { warn } from '../../common/debug';
import { CaptureError } from '../../common/errors';
import { beforeCall, beforeSpawn, bindingOf } from '../../common/hooks/bindings';
import { builtin, once } from '../../common/lazy';
import { isLoaded } from '../../common/node-modules';
import { type AnyFunction, type Bag, codeOf, messageOf } from '../../common/values';
import { type Addon, CALLERS_CONNECTION, CALLERS_FILE } from '../addon';

const WAY_OUT =
  'Use it through the caller: const write = inCaller((line) => out.write(line)). Or give each worker its own, with perProcess(() => …).';
const FILE_WRITES = ['writeBuffer', 'writeBuffers', 'writeString', 'writeFileUtf8', 'ftruncate'];
const FILE_READS = ['read', 'readBuffers', 'readFileUtf8'];
const STREAM_USES = [
  'readStart',
  'shutdown',
  'writev',
  'writeBuffer',
  'writeAsciiString',
  'writeUtf8String',
  'writeUcs2String',
  'writeLatin1String',
];
/** What native code says of a write that a descriptor has refused. */
const MAY_BE_REFUSED_WRITE = /EBADF|bad file|I\/O error|read-?only|is locked/i;

function pathInCaller(descriptor: number): string {
  try {
    return builtin('fs').readlinkSync(`/proc/${process.ppid}/fd/${descriptor}`);
  } catch {
    return `descriptor ${descriptor}`;
  }
}

export class CallersThings {
  /** Raised, and not seen to fail an item: a logger may swallow what its stream throws. */
  private readonly unheard = new Set<Error>();
  private readonly warned = new Set<string>();

  constructor(private readonly addon: Addon) {}

  /** `what` is said to have been used, as in "wrote to a socket". */
  refuse(what: string): never {
    const error = new CaptureError(
      `fn ${what} that belongs to the caller. A forked worker cannot share it.\n${WAY_OUT}`,
      'fn',
    );
    if (this.unheard.size === 0) this.unheard.add(error);
    throw error;
  }

  warn(message: string): void {
    if (!this.warned.has(message)) warn(`${message}\n${WAY_OUT}`, 'FORKOFF_LOST_WRITE');
    this.warned.add(message);
  }

  checkDescriptor(descriptor: unknown, isWrite: boolean): void {
    const standing = typeof descriptor === 'number' && descriptor > 2 && this.addon.standingOf(descriptor);
    if (standing === CALLERS_CONNECTION) this.refuse(`${isWrite ? 'wrote to' : 'read from'} a connection or a pipe`);
    if (standing === CALLERS_FILE && isWrite)
      this.refuse(`wrote to ${pathInCaller(descriptor as number)}, a file that was not opened to append and`);
  }

  /** Told of each error that fails an item. */
  readonly failed = (error: unknown): undefined => {
    if (codeOf(error) === 'ERR_FORKOFF_CAPTURE') this.unheard.clear();
    // That is what the socket in the place of the caller's connections gives to native code, and to a loader's thread.
    else if (/ENOTCONN|endpoint is not connected/.test(messageOf(error)))
      this.warn(
        `An item failed with "${messageOf(error)}". It may have used a connection, a program or a file that belongs to the caller.`,
      );
    else if (MAY_BE_REFUSED_WRITE.test(messageOf(error)) && this.readOnlyFiles().length > 0)
      this.warn(
        `An item failed with "${messageOf(error)}". ${this.readOnlyFiles()[0]} belongs to the caller, and a forked worker can only read it.`,
      );
    return undefined;
  };

  private readonly readOnlyFiles = once(() =>
    builtin('fs')
      .readdirSync('/proc/self/fd')
      .map(Number)
      .filter((descriptor) => this.addon.standingOf(descriptor) === CALLERS_FILE)
      .map(pathInCaller),
  );

  /** Call it when a batch is over. Gives whether there were any. */
  tellOfUnheard(): boolean {
    const { size } = this.unheard;
    for (const { message } of this.unheard)
      this.warn(`${message.split('\n')[0]} The error was caught, so nothing says that this failed.`);
    this.unheard.clear();
    return size > 0;
  }

  /** Below Node's modules, where every use passes. */
  guardDescriptors(): void {
    const fs = bindingOf('fs');
    for (const key of FILE_WRITES) beforeCall(fs, key, (descriptor) => this.checkDescriptor(descriptor, true));
    for (const key of FILE_READS) beforeCall(fs, key, (descriptor) => this.checkDescriptor(descriptor, false));
    beforeSpawn(({ stdio }) => {
      for (const [at, each] of ((stdio ?? []) as Bag[]).entries()) this.checkDescriptor(each.fd, at > 0);
    });
    const streams = (bindingOf('stream_wrap')?.LibuvStreamWrap as AnyFunction | undefined)?.prototype;
    for (const key of STREAM_USES) this.guardMethod(streams, key);
    const datagrams = isLoaded('dgram') && (bindingOf('udp_wrap')?.UDP as AnyFunction | undefined)?.prototype;
    for (const key of ['send', 'send6']) this.guardMethod(datagrams, key);
  }

  private guardMethod(prototype: Bag | undefined, key: string): void {
    const original = prototype?.[key];
    if (!prototype || typeof original !== 'function') return;
    const check = (descriptor: unknown): void => this.checkDescriptor(descriptor, key !== 'readStart');
    prototype[key] = function (this: Bag, ...args: unknown[]): unknown {
      check(this.fd);
      return original.apply(this, args);
    };
  }
}
