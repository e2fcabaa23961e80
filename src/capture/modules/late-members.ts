// Some packages fill in a prototype only on first use. Where a package is left as imported, an instance that the
// caller made would lack those members, so they travel with the plan.
import { upsert } from '../../common/lazy';
import { isNative, sourceOf } from '../../common/values';
import { internalsOf } from '../../inspect/internals';
import { constructorOf } from '../../objects/prototypes';

const callScopes = new WeakMap<object, string>();

/** The calls that a function was made inside, outermost first. */
function madeIn(fn: object): string {
  return upsert(callScopes, fn, () => {
    const { scopes, scriptId } = internalsOf(fn);
    const calls = scopes.filter(({ description }) => description.startsWith('Closure')).toReversed();
    return calls.map(({ description }) => `${scriptId} ${description};`).join('');
  });
}

/** The keys of the accessors added from outside the class, and of the methods made by a call that did not make it. */
export function lateMembers(prototype: object): PropertyKey[] {
  const maker = constructorOf(prototype);
  if (!maker || isNative(maker)) return [];
  return Reflect.ownKeys(prototype).filter((key) => {
    const { value, get } = Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor;
    const fn = get ?? value;
    if (typeof fn !== 'function' || isNative(fn) || sourceOf(maker).includes(sourceOf(fn))) return false;
    return get !== undefined || !madeIn(maker).startsWith(madeIn(fn));
  });
}
