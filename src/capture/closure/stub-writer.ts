// Writes the globals and the stubs of built-ins that the carried code, or a package that it calls, can get at. Each is
// either carried or watched, so that a worker warns when it is read. Which words the code has decides only between those.

import type { Encoding } from '../../codec/encoding';
import { isBuiltin } from '../../codec/externals';
import { writeProperty } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import { upsert } from '../../common/lazy';
import { hasSource, isObject, ownValue, wordsIn } from '../../common/values';
import { rememberedInternalsOf } from '../../inspect/internals';
import { indexBuiltins, indexByLooks, indexLazyBuiltins } from '../builtins/addresses/catalog';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../builtins/global-names';
import { allStubs, globalStub, globalStubs, moduleStubs, STUB_LEFT, type Stub } from '../builtins/stubs';
import { listedScript } from '../inspect/scripts';
import { isOfRunner, packageRoot } from '../modules/ownership';
import { writeWatch } from '../naming/watch';
import { reach } from '../reach';

/** A fake clock moves only when the caller moves it, so in a worker what waits for it would wait for ever. */
const SCHEDULES = /^((set|clear)(Timeout|Interval|Immediate)|nextTick|queueMicrotask)$/;

function indexHolder(holder: object): void {
  indexByLooks(holder);
  if (!isBuiltin(holder)) indexBuiltins();
  if (!isBuiltin(holder)) indexLazyBuiltins();
}

function addedGlobals(): Stub[] {
  const isAdded = (key: string): boolean => !NODE_GLOBALS.has(key) && !LANGUAGE_GLOBALS.has(key);
  return Object.keys(globalThis)
    .filter((key) => isAdded(key) && ownValue(globalThis, key) !== undefined)
    .map(globalStub);
}

export class StubWriter {
  private readonly done = new Map<object, Set<string>>();
  private readonly words = new Set<string>();
  private packageCount = 0;

  constructor(private readonly encoder: Encoding) {}

  /** A global of the user's that a function names is one of its variables: it crosses, or the function is refused. */
  writeGlobal(key: string): void {
    const stub = globalStub(key);
    if (LANGUAGE_GLOBALS.has(key) || NODE_GLOBALS.has(key)) this.writeStub(stub, true);
    else if (this.isNew(stub) && !this.isMadeAtImport(stub)) this.write(stub);
  }

  /** `sources` are those of the user's functions that have been met since the last call. */
  writeMentioned(sources: string[]): void {
    const { words, encoder } = this;
    if (sources.length === 0 || encoder.options.role === 'result') return;
    for (const source of sources) for (const word of wordsIn(source)) words.add(word);
    const mentions = (word: string): boolean => words.has(word);
    const stubs = [...globalStubs(mentions), ...moduleStubs(mentions, (module) => encoder.has(module))];
    for (const stub of stubs) this.writeStub(stub, true);
  }

  /** For the packages that have been reached since the last call. */
  writeForPackages(): void {
    const { options, pass } = this.encoder;
    if (pass.reached.size === this.packageCount || options.importOwn || this.encoder.isDiscovering) return;
    this.packageCount = pass.reached.size;
    const isMet = ({ label, key }: Stub): boolean => {
      const words = [key, ...(label === 'globalThis' || label.includes('.') ? [] : [label.split('/')[0]])];
      return words.every((word) => options.packages?.mention(pass.reached, word));
    };
    for (const stub of this.stubsForPackages()) if (isMet(stub)) this.writeStub(stub, false);
    for (const stub of addedGlobals()) {
      const use = options.packages?.useOfGlobal(stub.key);
      // A runner's own global, such as `test`, leads to all of that runner, and many packages have the word by chance.
      const isWanted = use === 'set' || (use && !isObject(ownValue(globalThis, stub.key)));
      if (isWanted && isMet(stub)) this.writeStub(stub, false);
    }
  }

  /** Node's own streams call `nextTick`, and must be left the real one. */
  private stubsForPackages(): Stub[] {
    return allStubs().filter((stub) => stub.key !== 'nextTick' && !this.isOfTool(stub));
  }

  /** Call it last. Watches what has not been carried, on every holder that the code can get at. */
  watchTheRest(): void {
    const { encoder, words } = this;
    const { options, pass } = encoder;
    if (options.role !== 'plan' || options.importOwn || encoder.isDiscovering) return;
    const named = (word: string): boolean => words.has(word);
    const stubs =
      pass.reached.size > 0
        ? [...this.stubsForPackages(), ...addedGlobals().filter(({ key }) => !options.packages?.carriesGlobal(key))]
        : [...globalStubs(named, true), ...moduleStubs(named, (module) => encoder.has(module), true)];
    for (const stub of stubs) {
      const isSetting = stub.holder !== globalThis && !stub.fn;
      if (isSetting || this.done.get(stub.holder)?.has(stub.key) || this.isOfTool(stub)) continue;
      // A runner, and forkoff in a worker, wrap built-ins for their own ends.
      const file = this.fileOf(stub) ?? '';
      if (stub.holder !== globalThis && (isOfRunner(file) || file.startsWith(__dirname))) continue;
      this.tell(stub, 'no code names it where forkoff can see', false);
    }
  }

  private isNew({ holder, key }: Stub): boolean {
    const keys = upsert(this.done, holder, () => new Set());
    return this.encoder.options.role !== 'result' && !keys.has(key) && keys.add(key).has(key);
  }

  private fileOf({ fn }: Stub): string | undefined {
    return hasSource(fn) ? listedScript(rememberedInternalsOf(fn).scriptId).file : undefined;
  }

  private packageOf(stub: Stub): string | undefined {
    return packageRoot(this.fileOf(stub) ?? '');
  }

  /** What a package has put there by itself, and not at the user's call, is for that package to put in a worker. */
  private isOfTool(stub: Stub): boolean {
    const root = this.packageOf(stub);
    return root !== undefined && !this.encoder.options.packages?.isCalledByUser(root);
  }

  private isMadeAtImport(stub: Stub): boolean {
    const { encoder } = this;
    const root = encoder.options.role === 'plan' ? this.packageOf(stub) : undefined;
    if (!root) return false;
    const isSo = encoder.options.packages?.makesAtImport(root, stub.fn as object, encoder.valuePath) === true;
    if (isSo) reach(encoder, `${root}/`);
    return isSo;
  }

  private writeStub(stub: Stub, isNamedByUser: boolean): void {
    const { encoder } = this;
    const { holder, key } = stub;
    if (!this.isNew(stub)) return;
    if (SCHEDULES.test(key) && this.packageOf(stub))
      this.tell(stub, 'only the caller can move its clock', isNamedByUser);
    else if (encoder.workarounds.skips(holder, key))
      this.tell(stub, 'it holds something that cannot be copied', isNamedByUser);
    else if (!this.isMadeAtImport(stub))
      encoder.withRecovery(
        () => encoder.workarounds.skip(holder, key),
        () => this.write(stub),
      );
  }

  private write({ label, holder, key }: Stub): void {
    const { encoder } = this;
    indexHolder(holder);
    encoder.out.byte(Tag.PATCH);
    encoder.write(holder);
    encoder.within({ variable: label, isPassedOn: true }, holder, () => writeProperty(encoder, holder, key));
  }

  /** A package may name a built-in and never use it, so there the warning waits until it does. */
  private tell({ label, holder, key }: Stub, why: string, atOnce: boolean): void {
    const { encoder } = this;
    const name = label === 'globalThis' ? key : `${label}.${key}`;
    const message =
      `The caller has set \`${name}\`, but ${why}, so workers have it as Node does.\n` +
      'Set it there too: forkoff(items, fn, { setup: () => … }), or pass { warnings: false }.';
    if (atOnce) {
      encoder.pass.warnings.push([message, STUB_LEFT]);
      return;
    }
    indexHolder(holder);
    writeWatch(encoder, holder, key, [message, STUB_LEFT]);
  }
}
