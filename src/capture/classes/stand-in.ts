// When a class's constructor must not run again, an instance gets its private members in a side table, and
// its own, hidden copies of the methods that use them.
import { upsert } from '../../common/lazy';
import { type AnyFunction, ownValue, sourceOf } from '../../common/values';
import { buildUnit } from '../closure/build';
import { unitOf } from '../closure/units';
import { findScope, internalsOf, readVariable } from '../inspect/internals';
import { listedScript } from '../inspect/scripts';
import { Refusal } from '../refusal';
import { factsOf } from '../syntax/facts';
import { type Class, chainFrom, makerOf, privateFacts } from './access';

/** The private members of each stand-in, by name. */
export const standIns = new WeakMap<object, Map<string, unknown>>();
/** The methods given to stand-ins. They are no part of an instance's state. */
export const overlaid = new WeakSet<object>();

const overlays = new WeakMap<object, object>();
const privateMethods = new WeakMap<object, Map<string, PropertyDescriptor>>();

function refusal(maker: Class, why: string): Refusal {
  return new Refusal(
    `an instance of ${maker.name}, whose constructor has side effects and ${why}`,
    'Send its data instead, and make the instance on the other side.',
  );
}

/** Compiles a method again, outside its class, over the variables that the class sees now. */
function outsideCopy(maker: Class, source: string, parent: object | null): AnyFunction {
  const facts = factsOf(source);
  const internals = internalsOf(maker);
  const values = new Map<string, unknown>();
  for (const [name, usage] of facts.variables) {
    const scope = findScope(internals.scopes, name);
    if (usage.assigned) throw refusal(maker, `whose methods assign the outer variable \`${name}\``);
    if (scope) values.set(name, readVariable(scope, name));
    else if (name === privateFacts(maker)?.name) values.set(name, maker);
  }
  const place = { url: listedScript(internals.scriptId).url, line: internals.line, column: 0 };
  const built = buildUnit(unitOf(facts, place, true, [...values.keys()], new Set()), []);
  built.bind([...values.values()]);
  Object.setPrototypeOf(built.home, parent);
  overlaid.add(built.fn);
  return built.fn;
}

/** A chain like that of `prototype`, with the methods that use private names or `super` replaced. */
function overlayOf(prototype: object): object {
  return upsert(overlays, prototype, () => {
    const above = Object.getPrototypeOf(prototype);
    const parent = above && overlayOf(above);
    const maker = makerOf(prototype);
    const overlay = Object.create(parent);
    for (const key of Reflect.ownKeys(prototype)) {
      const property = Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor;
      for (const slot of ['value', 'get', 'set'] as const) {
        const source = key !== 'constructor' && typeof property[slot] === 'function' ? sourceOf(property[slot]) : '';
        const facts = maker && /#|\bsuper\b/.test(source) ? factsOf(source) : undefined;
        if (maker && (facts?.usesPrivates || facts?.usesSuper)) property[slot] = outsideCopy(maker, source, parent);
      }
      Object.defineProperty(overlay, key, property);
    }
    return overlay;
  });
}

export function isOverlay(property: PropertyDescriptor | undefined): boolean {
  return overlaid.has(property?.value ?? property?.get ?? property?.set);
}

/** The private methods and accessors of a class, as copies that work from outside it. */
export function privateMethodsOf(maker: Class, isStatic: boolean): Map<string, PropertyDescriptor> {
  const home = isStatic ? maker : (ownValue(maker, 'prototype') as object);
  return upsert(privateMethods, home, () => {
    const methods = new Map<string, PropertyDescriptor>();
    for (const member of privateFacts(maker)?.members ?? []) {
      if (!member.key.startsWith('#') || member.isStatic !== isStatic) continue;
      upsert(methods, member.key, () => ({}))[member.slot] = outsideCopy(
        maker,
        member.source,
        Object.getPrototypeOf(home),
      );
    }
    return methods;
  });
}

export function makeStandIn(object: object, prototype: object, classes: Class[]): void {
  const names = classes.flatMap((maker) => privateFacts(maker)?.privates.map(({ name }) => name) ?? []);
  if (new Set(names).size < names.length) throw refusal(classes[0], 'whose subclass repeats a private name');
  standIns.set(object, new Map());
  const taken = new Set<PropertyKey>();
  for (const overlay of chainFrom(overlayOf(prototype))) {
    for (const key of Reflect.ownKeys(overlay)) {
      const property = Object.getOwnPropertyDescriptor(overlay, key) as PropertyDescriptor;
      if (!taken.has(key) && isOverlay(property)) Object.defineProperty(object, key, property);
      taken.add(key);
    }
  }
}
