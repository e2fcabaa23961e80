// Rebuilds the functions that `ClosureWriter` wrote.
import type { AnyFunction, Bag } from '../../common/values';
import type { Class } from '../classes/access';
import { writePrivate } from '../classes/privates';
import type { Decoder } from '../codec/decoder';
import { readProperties, readProperty } from '../codec/object-reader';
import { Loader, type LoaderKind, makeLoader } from '../modules/importers';
import { type Built, buildUnit, Cell } from './build';
import type { Code } from './closure-writer';

function uninitializedCell(name: string): Cell {
  const fail = (): never => {
    throw new ReferenceError(`Cannot access '${name}' before initialization`);
  };
  return Object.defineProperty(new Cell(), 'v', { get: fail, set: fail });
}

export class ClosureReader {
  private code: Code | undefined;
  private readonly built: Built[] = [];
  private readonly functions: AnyFunction[] = [];
  private readonly variables: unknown[][] = [];
  private readonly uninitialized = new Set<unknown>();
  private readonly partials: object[] = [];

  constructor(private readonly decoder: Decoder) {}

  readFunction(): AnyFunction {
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
    this.built[index] ??= buildUnit(units[(recipes[index] as { unit: number }).unit], keys);
    return this.built[index];
  }

  fill(): void {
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

  readPartial(): object {
    const { input } = this.decoder;
    const index = input.count();
    this.partials[index] ??= Object.create(null);
    const partial = this.partials[index];
    if (input.byte() === 1) Object.defineProperty(partial, Symbol.toStringTag, { value: 'Module' });
    for (let left = input.count(); left > 0; left--) Object.defineProperty(partial, ...readProperty(this.decoder));
    return partial;
  }

  readLoader(): object {
    const { decoder } = this;
    const loader = new Loader(decoder.read() as LoaderKind, decoder.relocate(decoder.read() as string));
    const made = makeLoader(loader) as Bag;
    const exports = decoder.read();
    if (loader.kind === 'module') made.exports = exports;
    for (let left = decoder.input.count(); left > 0; left--) loader.modules[decoder.read() as string] = decoder.read();
    return made;
  }

  /** Gives every function its variables, now that all values exist. */
  finish(): void {
    this.decoder.input.longString();
    const { recipes, links } = this.code as Code;
    const cells: Cell[] = [];
    for (const [index, recipe] of recipes.entries()) {
      if ('of' in recipe) continue;
      const values = this.variables[index].map((value, at) => {
        const cell = recipe.cells[at];
        if (cell === null) return value;
        cells[cell] ??= this.uninitialized.has(value) ? (value as Cell) : Object.assign(new Cell(), { v: value });
        return cells[cell];
      });
      this.built[index].bind(values);
    }
    for (const [partial, key, cell] of links) {
      Object.defineProperty(this.partials[partial], key, { get: () => cells[cell].v, enumerable: true });
    }
  }
}
