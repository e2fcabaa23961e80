// Writes the globals and the stubs of built-ins that the carried code, or a package that it calls, may meet.

import { builtin, upsert } from '../../common/lazy';
import { isNative, isObject, ownValue, wordsIn } from '../../common/values';
import { indexBuiltins, indexByLooks, indexLazyBuiltins } from '../builtins/catalog';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../builtins/global-names';
import { allStubs, globalStub, globalStubs, moduleStubs, STUB_LEFT, type Stub } from '../builtins/stubs';
import type { Encoding } from '../codec/encoding';
import { writeProperty } from '../codec/object-writer';
import * as Tag from '../codec/tags';
import { internalsOf } from '../inspect/internals';
import { listedScript } from '../inspect/scripts';
import { isBuiltin } from '../modules/externals';
import { packageRoot } from '../modules/ownership';

/** A fake clock moves only when the caller moves it, so in a worker what waits for it would wait for ever. */
const SCHEDULES = /^((set|clear)(Timeout|Interval|Immediate)|nextTick|queueMicrotask)$/;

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
    if (sources.length === 0 || encoder.policy.role === 'result') return;
    for (const source of sources) for (const word of wordsIn(source)) words.add(word);
    const mentions = (word: string): boolean => words.has(word);
    const stubs = [...globalStubs(mentions), ...moduleStubs(mentions, (module) => encoder.has(module))];
    for (const stub of stubs) this.writeStub(stub, true);
  }

  /** For the packages that have been reached since the last call. */
  writeForPackages(): void {
    const { policy, pass } = this.encoder;
    if (pass.reached.size === this.packageCount || policy.importOwn) return;
    this.packageCount = pass.reached.size;
    const isMet = ({ label, key }: Stub): boolean => {
      const words = [key, ...(label === 'globalThis' || label.includes('.') ? [] : [label.split('/')[0]])];
      return words.every((word) => policy.packages?.mention(pass.reached, word));
    };
    const added = Object.keys(globalThis).filter(
      (key) => !NODE_GLOBALS.has(key) && !LANGUAGE_GLOBALS.has(key) && ownValue(globalThis, key) !== undefined,
    );
    // Node's own streams call `nextTick`, and must be left the real one.
    const stubs = allStubs().filter((stub) => stub.key !== 'nextTick' && !this.isOfTool(stub) && isMet(stub));
    for (const stub of stubs) this.writeStub(stub, false);
    for (const stub of added.map(globalStub)) {
      const use = policy.packages?.useOfGlobal(stub.key);
      if (!use || !isMet(stub)) continue;
      // A runner's own global, such as `test`, leads to all of that runner, and many packages have the word by chance.
      if (use === 'set' || !isObject(ownValue(globalThis, stub.key))) this.writeStub(stub, false);
      else this.watchGlobal(stub);
    }
  }

  /** It is not marked as done, since a function that is met later may name it. */
  private watchGlobal(stub: Stub): void {
    if (this.encoder.policy.role === 'result' || this.done.get(globalThis)?.has(stub.key)) return;
    this.tell(stub, 'no line of your own code sets it by name', false);
  }

  private isNew({ holder, key }: Stub): boolean {
    const keys = upsert(this.done, holder, () => new Set());
    return this.encoder.policy.role !== 'result' && !keys.has(key) && keys.add(key).has(key);
  }

  private packageOf({ fn }: Stub): string | undefined {
    const isLookable = typeof fn === 'function' && !builtin('util').types.isProxy(fn) && !isNative(fn);
    return isLookable ? packageRoot(listedScript(internalsOf(fn).scriptId).file ?? '') : undefined;
  }

  /** What a package has put there by itself, and not at the user's call, is for that package to put in a worker. */
  private isOfTool(stub: Stub): boolean {
    const root = this.packageOf(stub);
    return root !== undefined && !this.encoder.policy.packages?.isCalledByUser(root);
  }

  private isMadeAtImport(stub: Stub): boolean {
    const { encoder } = this;
    const root = encoder.policy.role === 'plan' ? this.packageOf(stub) : undefined;
    if (!root) return false;
    const isSo = encoder.reaching(
      (packages) => packages?.makesAtImport(root, stub.fn as object, encoder.trail) === true,
    );
    if (isSo) encoder.reach(`${root}/`);
    return isSo;
  }

  private writeStub(stub: Stub, isNamedByUser: boolean): void {
    const { encoder } = this;
    const { holder, key } = stub;
    if (!this.isNew(stub)) return;
    if (SCHEDULES.test(key) && this.packageOf(stub))
      this.tell(stub, 'only the caller can move its clock', isNamedByUser);
    else if (encoder.detours.skips(holder, key))
      this.tell(stub, 'it holds something that cannot be copied', isNamedByUser);
    else if (!this.isMadeAtImport(stub))
      encoder.withEscape(
        () => encoder.detours.skip(holder, key),
        () => this.write(stub),
      );
  }

  private writeHolder(step: number, holder: object): void {
    indexByLooks(holder);
    if (!isBuiltin(holder)) indexBuiltins();
    if (!isBuiltin(holder)) indexLazyBuiltins();
    this.encoder.out.byte(step);
    this.encoder.write(holder);
  }

  private write({ label, holder, key }: Stub): void {
    const { encoder } = this;
    this.writeHolder(Tag.PATCH, holder);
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
    this.writeHolder(Tag.WATCH, holder);
    encoder.write(key);
    encoder.write(message);
  }
}
