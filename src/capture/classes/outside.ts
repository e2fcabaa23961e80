// `$$pv`: how a function that was rebuilt apart from its class reaches that class's private members.
import { type AnyFunction, isObject } from '../../common/values';
import { privateFieldsOf } from '../inspect/internals';
import { type Accessor, accessTo, type Class, chainFrom, makerOf, privateFacts } from './access';
import { privateMethodsOf, standIns } from './stand-in';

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
  const classes = isClass ? [object as Class] : chainFrom(Object.getPrototypeOf(object)).map(makerOf);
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
