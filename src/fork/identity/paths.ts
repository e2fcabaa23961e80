// Finds the way to a value from what both sides of a fork have: fn and what goes with it, and the items.

import { keyStep, partsOf } from '../../capture/modules/steps';
import { type Address, isExportGetter, type Step } from '../../codec/externals';
import { builtin, once } from '../../common/lazy';
import { loadedPublicModules } from '../../common/node-modules';
import { type Bag, isBound, isNative, isObject, isProxy, ownValue, sourceOf, wordsIn } from '../../common/values';
import { internalsOf, readVariable } from '../../inspect/internals';
import { entriesOf } from '../../objects/contents';
import { plainLayouts } from '../names/shared';

/** Costs are counted in properties read. A look at a function's scopes takes as long as this many. */
const SCOPE_COST = 150;
/** A collection with more members is most likely data. */
const LARGE = 200;

const { types } = builtin('util');

type Link = { origin: string; steps: Step[] } | { parent: Link; step: Step };

/** Nothing of the program's lies beyond them. */
const ofRuntime = once((): Set<unknown> => {
  const modules = loadedPublicModules().map((name) => process.getBuiltinModule(name) as Bag);
  const members = modules.flatMap((module) => Object.keys(module).map((key) => ownValue(module, key)));
  return new Set([globalThis, process, console, Function.prototype, ...plainLayouts().keys(), ...modules, ...members]);
});

function sizeOf(object: object): number {
  if (Array.isArray(object)) return object.length;
  return types.isMap(object) || types.isSet(object)
    ? Reflect.get((types.isMap(object) ? Map : Set).prototype, 'size', object)
    : 0;
}

/** A search, breadth first, that goes on from where it was left. What it does not find is identified in another way. */
export class Search {
  /** What is likely to lead to a class comes before large collections, and variables that no code so far has named. */
  private readonly likely: object[] = [];
  private readonly unlikely: object[] = [];
  private readonly done = { likely: 0, unlikely: 0 };
  private spent = 0;

  /** `links` may be shared with other searches, whose finds are then not searched again. */
  constructor(
    private readonly links: WeakMap<WeakKey, Link>,
    origin: string,
    roots: [index: number, value: unknown][],
  ) {
    for (const [index, value] of roots) this.meet(value, { origin, steps: [String(index)] }, true);
  }

  addressOf(target: WeakKey, budget: number): Address | undefined {
    const { done } = this;
    while (!this.links.has(target) && this.spent < budget) {
      const queue = done.likely < this.likely.length ? 'likely' : 'unlikely';
      if (done[queue] === this[queue].length) break;
      this.expand(this[queue][done[queue]++], budget);
    }
    let link = this.links.get(target);
    const steps: Step[] = [];
    for (; link && 'parent' in link; link = link.parent) steps.unshift(link.step);
    return link && [link.origin, [...link.steps, ...steps]];
  }

  private meet(value: unknown, link: Link, isLikely: boolean): void {
    const isUnique = isObject(value) || (typeof value === 'symbol' && Symbol.keyFor(value) === undefined);
    this.spent++;
    if (!isUnique || this.links.has(value as WeakKey) || ofRuntime().has(value)) return;
    this.links.set(value as WeakKey, link);
    if (!isObject(value) || ArrayBuffer.isView(value)) return;
    (isLikely && (isProxy(value) || sizeOf(value) <= LARGE) ? this.likely : this.unlikely).push(value);
  }

  private expand(object: object, budget: number): void {
    const parent = this.links.get(object) as Link;
    const meet = (value: unknown, step: Step, isLikely = true): void => this.meet(value, { parent, step }, isLikely);
    if (isProxy(object) || (typeof object === 'function' && isBound(object))) {
      this.spent += SCOPE_COST;
      for (const [part, value] of partsOf(object).entries()) meet(value, { part });
      return;
    }
    if (sizeOf(object) > budget - this.spent) return;
    meet(Object.getPrototypeOf(object), { prototype: true });
    for (const key of Reflect.ownKeys(object)) {
      const step = keyStep(key);
      const { value, get } = propertyOf(object, key);
      meet(value, step);
      if (get) meet(get, { accessor: step, part: 'get' }, false);
    }
    if (types.isMap(object) || types.isSet(object)) {
      const entries = entriesOf(object);
      const isByKey = (at: number): boolean =>
        types.isMap(object) && at % 2 === 1 && typeof entries[at - 1] === 'string';
      for (const [at, value] of entries.entries())
        meet(value, { entry: isByKey(at) ? (entries[at - 1] as string) : at });
    }
    if (typeof object !== 'function' || isNative(object)) return;
    const words = new Set(wordsIn(sourceOf(object)));
    this.spent += SCOPE_COST + words.size;
    for (const [scope, variables] of internalsOf(object).scopes.toReversed().entries())
      for (const name of Object.getOwnPropertyNames(variables.object))
        meet(readVariable(variables, name), { scope, name }, words.has(name));
  }
}

/** Runs no getter, but for those by which a compiler exports a variable. */
function propertyOf(object: object, key: PropertyKey): PropertyDescriptor {
  try {
    const property = Object.getOwnPropertyDescriptor(object, key) ?? {};
    return isExportGetter(property.get) && !sourceOf(property.get as object).includes('this')
      ? { value: (object as Bag)[key] }
      : property;
  } catch {
    // An export that has not been initialised yet.
    return {};
  }
}
