// Some packages fill in a prototype, or their settings, only on first use or when a plug-in is added.
// A fresh copy of the package lacks those members, so they travel with the plan.
import { builtin, upsert } from '../../common/lazy';
import { isNative, isObject, ownValue, sourceOf } from '../../common/values';
import { internalsOf } from '../inspect/internals';
import { makerOf } from '../prototypes';
import { hasMethods } from './builtins';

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
  const maker = makerOf(prototype);
  if (!maker || isNative(maker)) return [];
  return Reflect.ownKeys(prototype).filter((key) => {
    const { value, get } = Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor;
    const fn = get ?? value;
    if (typeof fn !== 'function' || isNative(fn) || sourceOf(maker).includes(sourceOf(fn))) return false;
    return get !== undefined || !madeIn(maker).startsWith(madeIn(fn));
  });
}

const SETTINGS_NAME = /config|options|defaults|settings/i;

/** Whether an export is a package's settings, which its code reads though `fn` never mentions them. */
export function isSettings(name: string, value: unknown): value is object {
  return (
    typeof value === 'object' &&
    value !== null &&
    SETTINGS_NAME.test(name) &&
    !builtin('util').types.isProxy(value) &&
    Object.getPrototypeOf(value) === Object.prototype &&
    Object.isExtensible(value)
  );
}

/** The keys of the settings that hold code. A fingerprint can compare the rest. */
export function codeSettings(settings: object): PropertyKey[] {
  return Object.keys(settings).filter((key) => {
    const value = ownValue(settings, key);
    return (
      typeof value === 'function' || (isObject(value) && !builtin('util').types.isProxy(value) && hasMethods(value))
    );
  });
}
