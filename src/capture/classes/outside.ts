// `$$pv`: how a function that was rebuilt apart from its class reaches that class's private members.

import { overlaid, standIns } from '../../codec/classes';
import { upsert } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { type AnyFunction, isObject, ownValue } from '../../common/values';
import { findScope, internalsOf, privateFieldsOf, readVariable } from '../../inspect/internals';
import { type Class, chainFrom, constructorOf } from '../../objects/prototypes';
import { buildUnit } from '../compile/build';
import { unitOf } from '../compile/units';
import { listedScript } from '../inspect/scripts';
import { factsOf } from '../source/facts';
import { type Accessor, accessTo, privateFacts, restoring } from './access';

const privateMethods = new WeakMap<object, Map<string, PropertyDescriptor>>();

export function standInRefusal(maker: Class, why: string): Refusal {
  return new Refusal(
    `an instance of ${maker.name}, whose field initializers have side effects and ${why}`,
    'Send its data instead, and make the instance on the other side.',
  );
}

/** Compiles a method again, outside its class, over the variables that the class sees now. */
export function outsideCopy(maker: Class, source: string, parent: object | null): AnyFunction {
  const facts = factsOf(source);
  const internals = internalsOf(maker);
  const values = new Map<string, unknown>();
  for (const [name, usage] of facts.variables) {
    const scope = findScope(internals.scopes, name);
    if (usage.assigned) throw standInRefusal(maker, `whose methods assign the outer variable \`${name}\``);
    if (scope) values.set(name, readVariable(scope, name));
    else if (name === privateFacts(maker)?.name) values.set(name, maker);
  }
  const place = { url: listedScript(internals.scriptId).url, line: internals.line, column: 0 };
  const built = buildUnit(unitOf(facts, { place, strict: true, names: [...values.keys()], cells: new Set() }), [], {
    restoring: () => restoring,
    privateView: () => privateView,
  });
  built.bind([...values.values()]);
  Object.setPrototypeOf(built.home, parent);
  overlaid.add(built.fn);
  return built.fn;
}

/** The private methods and accessors of a class, as copies that work from outside it. */
function privateMethodsOf(maker: Class, isStatic: boolean): Map<string, PropertyDescriptor> {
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

function inOriginal(object: object, maker: Class, name: string): Omit<Accessor, 'has'> {
  const method = privateMethodsOf(maker, object === maker).get(name);
  const table = standIns.get(object);
  if (method) {
    return { get: () => method.value ?? method.get?.call(object), set: (_, value) => method.set?.call(object, value) };
  }
  if (table) return { get: () => table.get(name), set: (_, value) => table.set(name, value) };
  return {
    get: () => privateFieldsOf(object).find(([found]) => found === name)?.[1],
    set: () => {
      throw new TypeError(
        `forkoff cannot write ${name} of ${maker.name} from a copied function. Call a method that does.`,
      );
    },
  };
}

function find(object: object, name: string): Omit<Accessor, 'has'> | undefined {
  const isClass = typeof object === 'function';
  const classes = isClass ? [object as Class] : chainFrom(Object.getPrototypeOf(object)).map(constructorOf);
  const declaring = classes.filter((maker) =>
    privateFacts(maker)?.privates.some((each) => each.name === name && each.isStatic === isClass),
  ) as Class[];
  if (declaring.length > 1) {
    throw new TypeError(`forkoff cannot tell which class's ${name} a copied function means. Rename one of them.`);
  }
  if (declaring.length === 0) return undefined;
  const accessor = accessTo.get(declaring[0])?.accessors[name];
  return accessor?.has(object) ? accessor : inOriginal(object, declaring[0], name);
}

function need(object: object, name: string): Omit<Accessor, 'has'> {
  const accessor = find(object, name);
  if (!accessor)
    throw new TypeError(`Cannot read private member ${name} from an object whose class did not declare it`);
  return accessor;
}

const handler: ProxyHandler<{ object: object }> = {
  has: ({ object }, name: string) => find(object, name) !== undefined,
  get({ object }, key: string) {
    const name = key.replace('()', '');
    const value = need(object, name).get(object);
    return name !== key && typeof value === 'function' ? (value as AnyFunction).bind(object) : value;
  },
  set({ object }, name: string, value) {
    need(object, name).set(object, value);
    return true;
  },
};

export function privateView(object: unknown): unknown {
  if (object === null || object === undefined) return object;
  return new Proxy({ object: isObject(object) ? object : Object(object) }, handler);
}
