// Values that are not copied: each process makes its own.
import { context, type Recipe } from './context';
import { optionError } from './errors';
import { builtin } from './lazy';
import { show } from './text';
import { isObject, sourceOf } from './values';

/** What `perProcess` takes besides `make`. */
export interface PerProcessOptions<T> {
  /** Called in each worker that has made the value, once it is done with it. It is awaited. */
  dispose?(value: T): unknown;
}

export function registerRecipe(value: unknown, make: () => unknown, dispose: Recipe['dispose']): void {
  if (!isObject(value)) {
    throw optionError(
      `The function given to perProcess must give an object or a function, not ${show(value)}. Wrap it: perProcess(() => ({ value })).`,
    );
  }
  context.recipes ??= { byValue: new WeakMap(), count: 0, sources: new Set() };
  context.recipes.sources.add(sourceOf(make));
  // A `make` that gives back a value which has a recipe already would need that value to make itself.
  if (!context.recipes.byValue.has(value))
    context.recipes.byValue.set(value, { make, dispose, order: context.recipes.count++ });
}

/**
 * Calls `make` and gives its value. A worker that needs the value gets no copy: it calls `make` too, once.
 *
 * @example
 * const db = perProcess(() => new Database('shop.db'), { dispose: (db) => db.close() });
 * await forkoff(ids, (id) => db.prepare(sql).get(id));
 */
export function perProcess<T extends object>(make: () => T, options: PerProcessOptions<Awaited<T>> = {}): T {
  if (typeof make !== 'function')
    throw optionError(`perProcess takes a function that makes the value, not ${show(make)}: perProcess(() => …).`);
  if (typeof options !== 'object' || options === null)
    throw optionError(`The options of perProcess must be an object, such as { dispose }, not ${show(options)}.`);
  const { dispose, ...others } = options;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined)
    throw optionError(`perProcess has no option ${show(unknown)}. Its one option is \`dispose\`.`);
  if (dispose !== undefined && typeof dispose !== 'function')
    throw optionError(`\`dispose\` must be a function of the value, not ${show(dispose)}.`);
  const enrolled = (value: unknown): unknown => {
    registerRecipe(value, make, dispose as Recipe['dispose']);
    return value;
  };
  const made = make();
  return (builtin('util').types.isPromise(made) ? made.then(enrolled) : enrolled(made)) as T;
}
