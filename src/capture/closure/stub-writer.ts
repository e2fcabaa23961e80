// Writes the globals and the stubs of built-ins that the carried code may meet.

import { upsert } from '../../common/lazy';
import { type Bag, wordsIn } from '../../common/values';
import type { Encoding } from '../codec/encoding';
import { writeProperty } from '../codec/object-writer';
import * as Tag from '../codec/tags';
import { indexBuiltins, indexByLooks, indexLazyBuiltins } from '../modules/builtins';
import { externals } from '../modules/externals';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../modules/global-names';
import { locate } from '../modules/locate';
import { globalStubs, moduleStubs, type Stub } from '../modules/stubs';

/** A fake clock moves only when the caller moves it, so in a worker what waits for it would wait for ever. */
const SCHEDULES = /^((set|clear)(Timeout|Interval|Immediate)|nextTick|queueMicrotask)$/;

export class StubWriter {
  private readonly done = new Map<object, Set<string>>();
  private readonly words = new Set<string>();

  constructor(private readonly encoder: Encoding) {}

  /** A global that a function names is one of its variables: it crosses, or the function is refused. */
  writeGlobal(key: string): void {
    const fn = (LANGUAGE_GLOBALS.has(key) || NODE_GLOBALS.has(key)) && ((globalThis as Bag)[key] as object);
    if (fn) this.writeStub({ label: 'globalThis', holder: globalThis, key, fn });
    else if (this.isNew(globalThis, key)) this.write({ label: 'globalThis', holder: globalThis, key });
  }

  /** `sources` are those of the user's functions that have been met since the last call. */
  writeMentioned(sources: string[]): void {
    const { words, encoder } = this;
    if (sources.length === 0 || encoder.policy.role === 'result') return;
    for (const source of sources) for (const word of wordsIn(source)) words.add(word);
    const mentions = (word: string): boolean => words.has(word);
    for (const stub of [...globalStubs(mentions), ...moduleStubs(mentions, (module) => encoder.has(module))])
      this.writeStub(stub);
  }

  private isNew(holder: object, key: string): boolean {
    const keys = upsert(this.done, holder, () => new Set());
    return this.encoder.policy.role !== 'result' && !keys.has(key) && keys.add(key).has(key);
  }

  private writeStub(stub: Stub): void {
    const { encoder } = this;
    const { holder, key, fn } = stub;
    if (!this.isNew(holder, key)) return;
    const isFakeClock = fn !== undefined && SCHEDULES.test(key) && locate(fn, false).home === 'package';
    if (isFakeClock) this.warn(stub, 'only the caller can move its clock');
    else if (encoder.detours.skips(holder, key)) this.warn(stub, 'it holds something that cannot be copied');
    else
      encoder.withEscape(
        () => encoder.detours.skip(holder, key),
        () => this.write(stub),
      );
  }

  private write({ label, holder, key }: Stub): void {
    const { encoder } = this;
    encoder.out.byte(Tag.PATCH);
    indexHolder(holder);
    encoder.write(holder);
    encoder.within({ variable: label, isPassedOn: true }, holder, () => writeProperty(encoder, holder, key));
  }

  private warn({ label, key }: Stub, why: string): void {
    const name = label === 'globalThis' ? key : `${label}.${key}`;
    this.encoder.pass.warnings.push([
      `The caller has replaced \`${name}\`, but ${why}, so workers use the real one.\n` +
        'Replace it there too: forkoff(items, fn, { setup: () => … }), or pass { warnings: false }.',
      'FORKOFF_STUB_LEFT',
    ]);
  }
}

function indexHolder(holder: object): void {
  indexByLooks(holder);
  if (!externals.has(holder)) indexBuiltins();
  if (!externals.has(holder)) indexLazyBuiltins();
}
