// Writes functions by value. A function is first only a number; its properties and variables follow the whole
// value, and its source comes last, once it is known which variables it shares.

import { writeClassOnce } from '../../codec/by-reference';
import type { CodeWriter, Encoding } from '../../codec/encoding';
import { isBuiltin } from '../../codec/externals';
import { writeProperties } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import type { ValuePath } from '../../codec/value-path';
import type { Recovery } from '../../codec/workarounds';
import { now } from '../../common/clock';
import { recipeOf } from '../../common/context';
import { debug } from '../../common/debug';
import { Refusal } from '../../common/refusal';
import { type AnyFunction, isObject, ownValue, sourceOf } from '../../common/values';
import { findScope, readVariable, UNINITIALIZED } from '../../inspect/internals';
import { type Class, constructorOf, methodsOf } from '../../objects/prototypes';
import { privateFieldNames } from '../classes/access';
import { readPrivates } from '../classes/privates';
import { type Unit, unitOf } from '../compile/units';
import type { FunctionOrigin } from '../modules/locate';
import { locateFor, writeExternal } from '../naming/addressed';
import { isStrict } from '../source/surroundings';
import { COUNT_AHEAD_AT, checkBudget, countAhead } from './budget';
import type { Code, Making } from './code';
import type { CodeHooks } from './hooks';
import { ModuleWriter } from './module-writer';
import { FunctionRecord } from './record';
import { type Sharing, shareVariables } from './sharing';
import { StubWriter } from './stub-writer';
import { unusedLink } from './unused';
import { collectVariables } from './variables';
import { writeWrapped } from './wrapped';

interface Entry {
  fn: AnyFunction;
  record?: FunctionRecord;
  member?: { of: number; member: number };
  recovery: Recovery | undefined;
  valuePath: ValuePath | undefined;
  lacksHome?: boolean;
}

export class ClosureWriter implements CodeWriter {
  private readonly modules: ModuleWriter;
  private readonly entries: Entry[] = [];
  private readonly members = new Map<unknown, Entry['member']>();
  private readonly stubs: StubWriter;
  private filled = 0;
  private codePointer = 0;

  constructor(
    private readonly encoder: Encoding,
    private readonly sharing?: Sharing,
    private readonly hooks?: CodeHooks,
  ) {
    this.modules = new ModuleWriter(encoder, hooks?.isMerging === true);
    this.stubs = new StubWriter(encoder);
  }

  get records(): FunctionRecord[] {
    return this.entries.flatMap(({ record, member }) => (record && !member ? record : []));
  }

  reachWhole(object: object): void {
    this.modules.reachWhole(object);
  }

  get narrowed(): object[] {
    return this.modules.narrowed;
  }

  writeNamespace(namespace: object): void {
    this.modules.write(namespace, undefined);
  }

  writeFunction(fn: AnyFunction): void {
    const { encoder } = this;
    if (this.writeMember(fn)) return;
    const paired = encoder.options.packages?.pairOf(fn);
    if (paired && !isBuiltin(fn)) {
      writeExternal(encoder, paired, fn);
      return;
    }
    const where = locateFor(encoder, fn);
    if (where.home === 'package' && encoder.isDiscovering) return;
    const external = where.home === 'own' && !encoder.options.importOwn ? undefined : encoder.externalOf(fn);
    if (external) writeExternal(encoder, external, fn);
    else if (where.home === 'builtin') writeWrapped(encoder, fn, where);
    else if (!(/^class\b/.test(sourceOf(fn)) && writeClassOnce(encoder, fn))) this.write(fn, where);
  }

  private write(fn: AnyFunction, where: FunctionOrigin): void {
    const record = new FunctionRecord(fn, where, this.encoder.valuePath);
    const index = this.add(
      { fn, record },
      (record.facts.class?.fieldKeys ?? []).map((path) => fieldKey(record, path)),
    );
    const listed = record.facts.class?.members ?? [];
    for (const holder of listed.length > 0 ? [fn, fn.prototype] : []) {
      for (const [, part] of methodsOf(holder)) {
        const source = sourceOf(part);
        const member = listed.findIndex((each) => each.source === source && each.isStatic === (holder === fn));
        if (member >= 0) this.members.set(part, { of: index, member });
      }
    }
  }

  /** Writes `fn` if it is a method of a class that is being carried: it comes with that class's source. */
  private writeMember(fn: AnyFunction): boolean {
    const member = this.members.get(fn);
    if (member) this.add({ fn, member }, []);
    return member !== undefined;
  }

  private add(entry: Pick<Entry, 'fn' | 'record' | 'member'>, fieldKeys: unknown[]): number {
    const { encoder } = this;
    const { out } = encoder;
    const index = this.entries.push({ ...entry, recovery: encoder.recovery, valuePath: encoder.valuePath }) - 1;
    checkBudget(encoder, index + 1);
    if (index === COUNT_AHEAD_AT && !encoder.isDiscovering)
      checkBudget(encoder, countAhead(encoder, new Set(this.records.map(({ facts }) => facts.source))));
    if (index > 0) out.byte(Tag.FUNCTION);
    else {
      out.int(Tag.FUNCTION, 0);
      this.codePointer = out.at - 4;
    }
    out.count(fieldKeys.length);
    for (const key of fieldKeys) encoder.write(key);
    encoder.note(entry.fn);
    return index;
  }

  /** Fills in every function met so far, and those that they lead to. */
  drain(): void {
    const { encoder } = this;
    do {
      const sources: string[] = [];
      while (this.filled < this.entries.length) {
        const entry = this.entries[this.filled++];
        encoder.resume(entry.valuePath, entry.recovery);
        checkBudget(encoder, 0);
        this.fill(entry);
        if (entry.record?.isOwn) sources.push(entry.record.facts.source);
      }
      encoder.resume(undefined, undefined);
      this.stubs.writeMentioned(sources);
      this.stubs.writeForPackages();
    } while (this.filled < this.entries.length);
  }

  leaveOut(valuePath: ValuePath | undefined, refusal: Refusal): boolean {
    const { workarounds, options } = this.encoder;
    const called = this.entries.filter(
      ({ fn, record, valuePath }) =>
        record?.isOwn && !record.facts.class && (valuePath?.variableStep || options.roots?.includes(fn)),
    );
    const link = unusedLink(
      valuePath,
      called.map(({ fn }) => sourceOf(fn)),
      workarounds,
      this.hooks?.list,
    );
    if (link) workarounds.leftOut.set(link.value, refusal);
    return link !== undefined;
  }

  private fill(entry: Entry): void {
    const { encoder } = this;
    const { fn, record, valuePath } = entry;
    const isRoot = encoder.options.roots?.includes(fn) === true;
    encoder.out.byte(Tag.FILL_FUNCTION);
    this.writeState(fn, record);
    entry.member ??= this.members.get(fn);
    const own = entry.member ? undefined : record;
    const holder = encoder.pass.holders.get(fn);
    entry.lacksHome = own?.facts.usesSuper && !holder;
    encoder.write(own?.facts.usesSuper && holder ? Object.getPrototypeOf(holder) : undefined);

    const globals = own ? collectVariables(own, isRoot ? encoder.options.thisArg : undefined) : [];
    const usedBy = isRoot
      ? undefined
      : String(ownValue(fn, 'name') || valuePath?.variableStep?.variable || 'a function');
    encoder.out.count(own?.variables.length ?? 0);
    for (const { name, value } of own?.variables ?? []) {
      encoder.write(value === UNINITIALIZED ? name : false);
      if (value === UNINITIALIZED) continue;
      const mayChange = own?.isOwn && typeof value !== 'function' && !name.startsWith('$$');
      if (encoder.options.making !== undefined && (mayChange || recipeOf(value))) own?.open.add(name);
      if (own?.isOwn && own.facts.variables.get(name)?.assigned && this.hooks?.logsVariablesOf(fn)) own.open.add(name);
      const variableStep = (own as FunctionRecord).stepTo(name, usedBy);
      this.modules.writeVariable(variableStep, value, own?.facts.variables.get(name));
    }
    for (const global of globals) this.stubs.writeGlobal(global);
  }

  /** Writes what a function holds as an object: its properties, its prototype's, and a class's private statics. */
  private writeState(fn: AnyFunction, record: FunctionRecord | undefined): void {
    const { encoder } = this;
    const prototype = ownValue(fn, 'prototype');
    const ownsPrototype = isObject(prototype) && constructorOf(prototype) === (fn as unknown);
    const isGenerator =
      isObject(prototype) && /Generator/.test(String(ownValue(Object.getPrototypeOf(fn) ?? {}, Symbol.toStringTag)));
    const keys = Reflect.ownKeys(fn).filter((key) => {
      if (key === 'prototype') return !ownsPrototype && !(isGenerator && Reflect.ownKeys(prototype).length === 0);
      return (key !== 'caller' && key !== 'arguments') || Object.getOwnPropertyDescriptor(fn, key)?.configurable;
    });
    encoder.writeUnder('__proto__', Object.getPrototypeOf(fn));
    const names = record?.facts.class ? privateFieldNames(fn, true) : [];
    const [values] = names.length > 0 ? readPrivates(fn, [fn as unknown as Class], true) : [];
    encoder.out.count(names.length);
    for (const [at, name] of names.entries()) {
      encoder.write(name);
      encoder.writeUnder(name, values?.[at]);
    }
    writeProperties(encoder, fn, keys);
    encoder.write(ownsPrototype ? prototype : undefined);
    if (!ownsPrototype) return;
    encoder.within('prototype', prototype, () => {
      encoder.writeUnder('__proto__', Object.getPrototypeOf(prototype));
      writeProperties(encoder, prototype, Reflect.ownKeys(prototype));
    });
  }

  /** A method met before its class, or replaced on it by a wrapper, is still that class's. */
  private findClass({ fn, record }: Entry): Entry['member'] {
    if (record?.facts.kind !== 'method') return undefined;
    if (!record.facts.usesSuper && !record.facts.usesPrivates && !this.members.has(fn)) return undefined;
    for (const [of, { record: owner }] of this.entries.entries()) {
      const facts = owner?.script.id === record.script.id ? owner.facts.class : undefined;
      const member =
        facts?.members.findIndex(({ source, key }) => source === record.facts.source && key[0] !== '#') ?? -1;
      if (member >= 0 && facts?.fieldKeys.length === 0) return { of, member };
    }
    return undefined;
  }

  private unitOf(record: FunctionRecord, names: string[], all: Map<unknown, FunctionRecord>): Unit {
    const { hooks, encoder } = this;
    const { facts, place, internals, cells } = record;
    encoder.resume(record.valuePath, undefined);
    const notes = record.isOwn ? hooks?.notesOn(record, all) : undefined;
    const strict = facts.kind === 'class' || isStrict(record.fn, internals);
    const rewrite = notes && hooks?.isMerging ? (text: string) => hooks.rewrite(text, record) : undefined;
    const unit = unitOf(facts, {
      place,
      strict,
      names,
      cells: new Set(cells.keys()),
      isForDigest: encoder.options.names !== undefined,
      rewrite,
    });
    return notes ? { ...unit, notes: [names, notes] } : unit;
  }

  finish(): void {
    const { out } = this.encoder;
    this.stubs.watchTheRest();
    if (this.entries.length === 0) return;
    for (const entry of this.entries) {
      entry.member ??= this.findClass(entry);
      if (entry.member || !entry.lacksHome) continue;
      this.encoder.resume(entry.valuePath, entry.recovery);
      throw new Refusal(
        'a method that uses `super`, taken from its object',
        'Call it on the object: (x) => obj.method(x).',
      );
    }
    const began = now();
    const live = shareVariables(this.records, this.sharing ?? { records: [], cells: [] });
    const { packages } = this.encoder.options;
    if (packages)
      packages.ms += ((now() - began) * this.records.filter(({ isOwn }) => !isOwn).length) / this.entries.length;
    const code: Code = { links: this.modules.links(live), units: [], recipes: [] };
    if (this.sharing) code.isPlan = true;
    const numbers = new Map<string, number>();
    const all = new Map(this.records.map((record) => [record.fn as unknown, record]));
    for (const { record, member } of this.entries) {
      if (member || !record) {
        code.recipes.push(member as Making);
        continue;
      }
      const { facts, internals, cells } = record;
      const names = record.variables.map(({ name }) => name);
      const key = `${internals.scriptId}:${internals.line}:${internals.column}:${facts.kind}:${names}:${[...cells.keys()]}`;
      if (!numbers.has(key)) {
        numbers.set(key, code.units.push(this.unitOf(record, names, all)) - 1);
        debug?.(
          'captured %s at %s:%d with [%s]',
          record.fn.name || 'a function',
          record.script.url,
          internals.line + 1,
          names,
        );
      }
      code.recipes.push({ unit: numbers.get(key) as number, cells: names.map((name) => cells.get(name) ?? null) });
    }
    out.byte(Tag.CODE);
    out.view.setUint32(this.codePointer, out.at, true);
    out.longString(JSON.stringify(code), true);
  }
}

/** The key of a field such as `[cache] = new Map()`. It was worked out when the class was defined. */
function fieldKey({ internals, facts }: FunctionRecord, [name, ...path]: string[]): unknown {
  const scope = findScope(internals.scopes, name);
  const start = scope ? readVariable(scope, name) : ownValue(globalThis, name);
  const key = path.reduce((value, step) => (isObject(value) ? ownValue(value, step) : undefined), start);
  if (key !== undefined && !isObject(key)) return key;
  const what = `a class (${facts.class?.name}) with a field named by \`${name}\`, a variable that no longer exists`;
  throw new Refusal(what, 'Assign that field in the constructor instead.');
}
