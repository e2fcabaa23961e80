// Rebuilds the functions that `ClosureWriter` wrote.

import { type CodeReader, type Decoding, unknownTag } from '../../codec/decoding';
import { readProperties, readProperty } from '../../codec/objects/object-reader';
import * as Tag from '../../codec/tags';
import { builtin } from '../../common/lazy';
import { propertySwap } from '../../common/patches';
import { type AnyFunction, type Bag, isObject, ownValue } from '../../common/values';
import type { Class } from '../../objects/prototypes';
import { restoring } from '../classes/access';
import { privateView } from '../classes/outside';
import { writePrivate } from '../classes/privates';
import { methodFor } from '../classes/stand-in';
import { type Built, buildUnit, Cell, type Runtime } from '../compile/build';
import { Loader, type LoaderKind, makeLoader } from '../modules/importers';
import { Unmade } from '../naming/unmade';
import { readWatch } from '../naming/watch';
import { THIS } from '../source/names';
import type { Code } from './code';
import { readChange, readUnset } from './package-changes';

const RUNTIME: Runtime = { restoring: () => restoring, privateView: () => privateView };

function uninitializedCell(name: string): Cell {
  const fail = (): never => {
    throw new ReferenceError(`Cannot access '${name}' before initialization`);
  };
  return Object.defineProperty(new Cell(), 'v', { get: fail, set: fail });
}

export class ClosureReader implements CodeReader {
  private code: Code | undefined;
  private readonly built: Built[] = [];
  private readonly functions: AnyFunction[] = [];
  private readonly variables: unknown[][] = [];
  private readonly uninitialized = new Set<unknown>();
  private readonly partials: object[] = [];

  constructor(private readonly decoder: Decoding) {}

  read(tag: number): unknown {
    const { decoder } = this;
    if (tag === Tag.FUNCTION) return decoder.note(this.readFunction());
    if (tag === Tag.UNMADE) return decoder.note(decoder.fix(new Unmade()));
    if (tag === Tag.PARTIAL) return this.readPartial();
    if (tag === Tag.LOADER) return this.readLoader();
    if (tag !== Tag.BOUND && tag !== Tag.MADE_BY_NODE) throw unknownTag(tag);
    const [first, second, ...args] = decoder.readList();
    const make = (): AnyFunction =>
      tag === Tag.BOUND
        ? Function.prototype.bind.call(methodFor(second, first as AnyFunction), second, ...args)
        : remake(first as string, second, args);
    return decoder.unlessSeen(make, (fn) => {
      if (tag === Tag.BOUND) decoder.encountered.closures.push({ fn, names: [THIS], read: () => second });
      readProperties(decoder, fn);
    });
  }

  step(step: number): void {
    if (step === Tag.FILL_FUNCTION) this.fill();
    else if (step === Tag.CODE) this.finish();
    else if (step === Tag.PATCH) this.readPatch();
    else if (step === Tag.CHANGE) this.decoder.options.table.patches.add(readChange(this.decoder));
    else if (step === Tag.UNSET) this.decoder.options.table.causes.push(readUnset(this.decoder));
    else if (step === Tag.WATCH) readWatch(this.decoder);
    else throw unknownTag(step);
  }

  private readFunction(): AnyFunction {
    const { input } = this.decoder;
    if (!this.code) {
      const pointer = input.int();
      const { at } = input;
      input.at = pointer;
      this.code = JSON.parse(input.longString());
      input.at = at;
    }
    const keys = this.decoder.readList();
    const recipe = (this.code as Code).recipes[this.functions.length];
    const fn =
      'of' in recipe ? this.build(recipe.of, []).members[recipe.member] : this.build(this.functions.length, keys).fn;
    this.functions.push(fn as AnyFunction);
    return fn as AnyFunction;
  }

  private build(index: number, keys: unknown[]): Built {
    const { units, recipes } = this.code as Code;
    this.built[index] ??= buildUnit(units[(recipes[index] as { unit: number }).unit], keys, {
      ...RUNTIME,
      tracker: this.decoder.options.tracker,
    });
    return this.built[index];
  }

  private fill(): void {
    const { decoder } = this;
    const index = this.variables.length;
    const fn = this.functions[index];
    Object.setPrototypeOf(fn, decoder.read() as object | null);
    for (let left = decoder.input.count(); left > 0; left--) {
      writePrivate(fn, fn as unknown as Class, decoder.read() as string, decoder.read());
    }
    readProperties(decoder, fn);
    const prototype = decoder.read() as object | undefined;
    if (prototype) {
      Object.setPrototypeOf(prototype, decoder.read() as object | null);
      readProperties(decoder, prototype);
    }
    const parent = decoder.read() as object | null | undefined;
    if (parent !== undefined && this.built[index]) Object.setPrototypeOf(this.built[index].home, parent);
    const values: unknown[] = [];
    for (let left = decoder.input.count(); left > 0; left--) {
      const unsetName = decoder.read() as string | false;
      values.push(unsetName ? uninitializedCell(unsetName) : decoder.read());
      if (unsetName) this.uninitialized.add(values.at(-1));
    }
    this.variables.push(values);
  }

  private readPatch(): void {
    const { decoder } = this;
    const { patches } = decoder.options.table;
    const holder = decoder.read() as object;
    const [key, property] = readProperty(decoder);
    // Another machine's platform is its own.
    if (decoder.options.relocate && holder !== globalThis && 'value' in property && !isObject(property.value)) return;
    patches.add(propertySwap(holder, key, property));
  }

  private readPartial(): object {
    const { input } = this.decoder;
    const index = input.count();
    this.partials[index] ??= Object.create(null);
    const partial = this.partials[index];
    if (input.byte() === 1) Object.defineProperty(partial, Symbol.toStringTag, { value: 'Module' });
    for (let left = input.count(); left > 0; left--) Object.defineProperty(partial, ...readProperty(this.decoder));
    return partial;
  }

  private readLoader(): object {
    const { decoder } = this;
    const loader = new Loader(decoder.read() as LoaderKind, decoder.relocate(decoder.read() as string));
    const exports = decoder.read();
    const files = JSON.parse(decoder.input.longString());
    // They are of no use on another machine.
    if (!decoder.options.relocate) Object.assign(loader.files, files);
    for (let left = decoder.input.count(); left > 0; left--) loader.modules[decoder.read() as string] = decoder.read();
    const made = makeLoader(loader) as Bag;
    if (loader.kind === 'module') made.exports = exports;
    return made;
  }

  /** Gives every function its variables, now that all values exist. */
  private finish(): void {
    this.decoder.input.longString();
    const { units, recipes, links, isPlan } = this.code as Code;
    const cells = (isPlan ? this.decoder.options.table.cells : []) as Cell[];
    for (const [index, recipe] of recipes.entries()) {
      if ('of' in recipe) continue;
      const values = this.variables[index].map((value, at) => {
        const cell = recipe.cells[at];
        if (cell === null) return value;
        cells[cell] ??= this.uninitialized.has(value) ? (value as Cell) : Object.assign(new Cell(), { v: value });
        return cells[cell];
      });
      const assigned = this.built[index].bind(values);
      const [names, notes] = units[recipe.unit].notes ?? [];
      const read = (name: string): unknown => {
        const at = (names as string[]).indexOf(name);
        if (at < 0) return ownValue(globalThis, name);
        const [held, value] = [assigned(), values[at]];
        return Object.hasOwn(held, name)
          ? held[name]
          : recipe.cells[at] !== null
            ? ownValue(value as Cell, 'v')
            : value;
      };
      const cellOf = (name: string): object | undefined => {
        const at = (names as string[]).indexOf(name);
        return isPlan && typeof recipe.cells[at] === 'number' ? (values[at] as object) : undefined;
      };
      if (names) this.decoder.encountered.closures.push({ fn: this.functions[index], names, read, cellOf, notes });
    }
    for (const [partial, key, cell] of links) {
      Object.defineProperty(this.partials[partial], key, { get: () => cells[cell].v, enumerable: true });
    }
  }
}

function remake(maker: string, first: unknown, rest: unknown[]): AnyFunction {
  if (maker !== '_onceWrap') return builtin('util')[maker as 'promisify'](first as AnyFunction) as AnyFunction;
  // Only `once` makes the wrapper of a listener. The emitter itself may not be complete yet, and must not be added to.
  const [type, listener] = rest as [string, AnyFunction];
  const emitter = first as NodeJS.EventEmitter;
  const own = Object.getOwnPropertyDescriptor(emitter, 'on');
  let wrapper = listener;
  const take = (_: string, made: AnyFunction): void => {
    wrapper = made;
  };
  Object.defineProperty(emitter, 'on', { value: take, configurable: true });
  builtin('events').prototype.once.call(emitter, type, listener);
  if (own) Object.defineProperty(emitter, 'on', own);
  else Reflect.deleteProperty(emitter, 'on');
  return wrapper;
}
