// Objects with the same keys share a shape: the keys are sent once, and a compiled function builds each object.
import { cached, upsert } from '../common/lazy';
import type { Bag } from '../common/values';

export const MAX_SHAPE_KEYS = 64;
export const MAX_SHAPES = 2000;

export interface Shape {
  /** -1 until its keys have been written. */
  id: number;
  keys: string[];
  next: Map<string, Shape>;
}

export class ShapeTree {
  private readonly root: Shape = { id: -1, keys: [], next: new Map() };
  private last = this.root;

  find(keys: string[]): Shape {
    const known = this.last.keys;
    let same = known.length === keys.length;
    for (let at = 0; same && at < keys.length; at++) same = known[at] === keys[at];
    if (same) return this.last;
    let shape = this.root;
    for (const key of keys) shape = upsert(shape.next, key, () => ({ id: -1, keys: [], next: new Map() }));
    shape.keys = keys;
    this.last = shape;
    return shape;
  }
}

interface Source {
  seen: unknown[];
  read(): unknown;
}

type Build = (source: Source, prototype?: object | null) => object;

const USES_BEFORE_COMPILING = 20;

/** Builds the objects of one shape. Each is listed in `seen` before its fields are read, since they may refer to it. */
export class Builder {
  private uses = 0;

  constructor(private readonly keys: string[]) {}

  row: Build = (source) => this.slowly(source, Object.prototype);
  instance: Build = (source, prototype) => this.slowly(source, prototype as object | null);

  private slowly(source: Source, prototype: object | null): object {
    if (++this.uses === USES_BEFORE_COMPILING) this.compile();
    const object: Bag = Object.create(prototype);
    source.seen.push(object);
    for (const key of this.keys) {
      const value = source.read();
      if (prototype === Object.prototype && !(key in object)) object[key] = value;
      else Object.defineProperty(object, key, { value, enumerable: true, configurable: true, writable: true });
    }
    return object;
  }

  private compile(): void {
    // Keys enter the code only as quoted strings.
    const names = this.keys.map((key) => JSON.stringify(key));
    const fields = names.map((name) => `${name === '"__proto__"' ? `[${name}]` : name}:undefined`);
    const rest = `};s.seen.push(o);${names.map((name) => `o[${name}]=s.read();`).join('')}return o`;
    try {
      this.row = new Function('s', `const o={${fields}${rest}`) as Build;
      this.instance = new Function('s', 'p', `const o={__proto__:p,${fields}${rest}`) as Build;
    } catch {
      // With --disallow-code-generation-from-strings the slow way stays.
    }
  }
}

const builders = new Map<string, Builder>();

export function builderFor(keys: string[]): Builder {
  return cached(builders, JSON.stringify(keys), () => new Builder(keys));
}
